"""The torque test as a process: against the simulator node, and against an arm that we step."""

import re
import signal
import threading

import pytest
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from support.bench import JOINTS, as_parameters

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.errors import QdobError
from qdob_ros.nodes.common.drives import Drives
from qdob_ros.nodes.simulator.manager import BROADCASTER, EFFORT, FALLBACK
from qdob_ros.nodes.torque_test.node import TorqueTestNode
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.simulation.hazards import Hazard

ZERO = [0.0] * len(JOINTS)
PATIENT = {"guard_timeout": 30.0}  # The deadman must not take a busy host for a stall.


def end_of(ros, process):
    ros.spin_until(lambda: process.status is not None, "the test's end")
    return process.status, " ".join(process.output().split())


@pytest.mark.long
def test_rehearsal_on_the_simulator_measures_a_reversed_joint_and_stops_there(ros, tmp_path):
    file = tmp_path / "arm.yaml"
    file.write_text(dump_config(load_config(DEFAULT_CONFIG, PATIENT | {"state_timeout": 0.0})))
    hazards = "support sign:joint=joint4"
    ros.start_node("simulator", {"config": file, "lockstep": True, "hazards": hazards})
    test = ros.start_node("torque_test", {"config": file, "joints": ["joint4", "joint2"]})
    status, output = end_of(ros, test)
    delay, inertia = map(float, re.search(r"joint4 reversed (\S+) (\S+)", output).groups())
    assert delay == pytest.approx(2.15, abs=0.5) and inertia == pytest.approx(0.00056, rel=0.2)
    assert status == 1 and re.search("wrong sign joint2 .* not tested", output)


class Session:
    """The test's process, and an arm that takes a step for each of its commands."""

    def __init__(self, bench, changes, hazards=("support",), **settings):
        self.bench = bench
        for text in hazards:
            bench.manager.rig.add(Hazard.parse(text))
        bench.serve_manager()
        self.process = bench.ros.start_node(
            "torque_test", {"config": bench.file(changes), **settings}
        )

    def run_until(self, condition):
        bench, answered, state = self.bench, -1, None

        def step():
            nonlocal answered, state
            if condition():
                return True
            # Until the first command the arm waits, as it does for a test that is slow to start.
            if len(bench.commands) > answered or not bench.commands:
                answered, state = len(bench.commands), bench.next_state()
                bench.states.publish(state)
            return False

        bench.ros.spin_until(step, "the test")

    def run_into_a_pulse(self):
        self.run_until(lambda: any(self.bench.commands[-1]) if self.bench.commands else False)


def test_pulse_is_ended_for_a_process_that_stalls_or_is_killed(bench, ros):
    session = Session(bench, {"guard_timeout": 0.3})
    for number in (signal.SIGSTOP, signal.SIGKILL):
        session.run_into_a_pulse()
        session.process.send_signal(number)
        ros.spin_until(lambda: bench.commands[-3:] == [ZERO] * 3, "zero torque")
        session.process.send_signal(signal.SIGCONT)


def test_ctrl_c_leaves_zero_torque_and_the_effort_controller_off_again(bench, ros):
    bench.manager.switch([], [EFFORT], strict=True)
    session = Session(bench, PATIENT)
    session.run_into_a_pulse()
    assert EFFORT in bench.manager.active
    session.process.send_signal(signal.SIGINT)
    status, output = end_of(ros, session.process)
    assert status == 1 and "interrupted" in output and bench.commands[-1] == ZERO
    assert bench.manager.active == {BROADCASTER}


def test_loss_of_the_states_ends_the_pulse_and_the_test(bench, ros):
    session = Session(bench, PATIENT | {"state_timeout": 0.5})
    session.run_into_a_pulse()
    status, output = end_of(ros, session.process)
    assert status == 1 and "state_timeout" in output and bench.commands[-1] == ZERO


def test_drives_that_it_has_enabled_are_disabled_when_the_arm_falls(bench, ros):
    bench.manager.switch([], [BROADCASTER], strict=True)
    bench.manager.enable(False)
    session = Session(bench, PATIENT, hazards=(), components=["arm"])
    session.run_until(lambda: bench.commands and not bench.manager.enabled)
    status, output = end_of(ros, session.process)
    assert status == 1 and "Support the arm" in output


@pytest.mark.parametrize("held_up_by", ["the switch", "the graph"])
def test_falling_arm_is_caught_while_the_nodes_own_thread_is_held_up(
    bench, ros, monkeypatch, held_up_by
):
    manager, caught, enabled = bench.manager, threading.Event(), threading.Event()
    manager.switch([], [BROADCASTER, EFFORT], strict=True)
    manager.enable(False)
    bench.serve_manager()
    owner, name = (Drives, "switch") if held_up_by == "the switch" else (Node, "count_publishers")
    original = getattr(owner, name)

    def held_up(*arguments):
        if manager.enabled:
            caught.wait()
        return original(*arguments)

    def fall():
        bench.states.publish(bench.next_state())
        if manager.enabled:
            enabled.set()
        return enabled.is_set() and not manager.enabled

    monkeypatch.setattr(owner, name, held_up)
    settings = {"config": str(bench.file(PATIENT | {"state_timeout": 0.0})), "components": ["arm"]}
    node = TorqueTestNode(parameter_overrides=as_parameters(settings))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    thread = threading.Thread(target=node.run, args=(executor, threading.Event()))
    thread.start()
    try:
        ros.spin_until(fall, "the drives to be disabled")
    finally:
        caught.set()
        thread.join()
        node.destroy_node()
    assert node.test.went_too_far and not any(map(any, bench.commands))


def refusal(bench):
    """Run the node in this process, and return why it refuses. It must not even advertise."""
    bench.serve_manager()
    topic, executor = bench.name(f"{EFFORT}/commands"), bench.ros.executor
    node = TorqueTestNode(parameter_overrides=as_parameters({"config": str(bench.file())}))
    with pytest.raises(QdobError) as error:
        bench.ros.add(node).run(executor, threading.Event())
    assert node.get_name() not in [p.node_name for p in node.get_publishers_info_by_topic(topic)]
    return str(error.value)


def test_it_refuses_while_the_fallback_has_the_arm(bench):
    bench.manager.switch([FALLBACK], [EFFORT], strict=True)
    assert f"--deactivate {FALLBACK}" in refusal(bench) and FALLBACK in bench.manager.active


def test_it_refuses_while_another_controller_has_the_arm(bench):
    bench.manager.types["freedrive"] = "ur_controllers/FreedriveModeController"
    bench.manager.switch(["freedrive"], [EFFORT], strict=True)
    assert "--deactivate freedrive" in refusal(bench)


def test_it_refuses_beside_the_guard(bench):
    bench.start_guard()
    assert "qdob_guard" in refusal(bench)


@pytest.mark.long
def test_publisher_that_appears_later_ends_the_test(bench, ros):
    session = Session(bench, PATIENT)
    session.run_into_a_pulse()
    ros.node.create_publisher(Float64MultiArray, bench.name(f"{EFFORT}/commands"), 1)
    status, output = end_of(ros, session.process)
    assert status == 1 and "Something else publishes" in output and bench.commands[-1] == ZERO
