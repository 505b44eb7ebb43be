"""Joint states as drivers really send them."""

import math
import os
import signal
import threading
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from support.bench import JOINTS, LOAD, POSE, USUAL, Bench, cycle

from qdob_ros.control.joint_controller import JointController
from qdob_ros.nodes.common.messages import to_nanoseconds, to_time
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.state import State


def assert_makes_no_difference(bench, edit):
    """Run on edited states, and compare with the controller that gets the true positions."""
    bench.start_controller()
    offline = JointController(ControllerConfig(USUAL))
    offline.activate()
    bench.arm.external_effort[:3] = 0.1
    for index in range(30):
        state = bench.next_state()
        expected = offline.step(bench.stamp_ns, state.position)
        edit(state, index)
        assert bench.exchange(state).output.effort.tolist() == expected.tolist()
    assert len(bench.commands) == 30
    assert bench.commands[-1] != bench.commands[0]


def test_ros2_controllers_159_joints_are_matched_by_name_each_time_the_order_changes(bench):
    random = np.random.default_rng(0)

    def shuffle(state, index):
        names, positions = [*JOINTS, "finger"], [*state.position, 9.0]
        order = random.permutation(len(names)) if index % 3 else range(len(JOINTS))
        state.name, state.position = [names[i] for i in order], [positions[i] for i in order]

    assert_makes_no_difference(bench, shuffle)


def test_kuka_drivers_254_velocity_and_effort_of_nan_are_not_needed(bench):
    def spoil(state, _):
        state.velocity = state.effort = [math.nan] * len(JOINTS)

    assert_makes_no_difference(bench, spoil)


def test_universal_robots_ros2_driver_1468_current_in_the_effort_field_is_not_trusted(bench):
    def amperes(state, index):
        state.effort = [12.0 + index] * len(JOINTS)

    assert_makes_no_difference(bench, amperes)


def test_moveit2_1190_best_effort_publisher_is_heard(ros, tmp_path):
    bench = Bench(ros, tmp_path, qos=qos_profile_sensor_data)
    assert_makes_no_difference(bench, lambda *_: None)


def test_invalid_and_repeated_states_never_reach_the_arm(bench):
    def precede_with_a_bad_one(state, index):
        bad = JointState(header=state.header, name=JOINTS, position=state.position.tolist())
        if index % 5 == 0:
            bad.position[2] = (math.nan, math.inf)[index % 2]
        elif index % 5 == 1:
            bad.name, bad.position = JOINTS[1:], bad.position[1:]
        elif index % 5 == 2:
            bad.position = bad.position[1:]
        elif index % 5 == 3:
            bad.name, bad.position = [*JOINTS, JOINTS[0]], [*bad.position, 1.0]
        else:
            bad.header = bench.reports[-1].header
        bench.states.publish(bad)

    assert_makes_no_difference(bench, precede_with_a_bad_one)
    bench.status(lambda status: int(status["invalid_states"]) >= 18)


def test_missing_joint_is_named(bench):
    bench.start_controller()
    bench.states.publish(JointState(name=JOINTS[:-1], position=[0.0] * 5))
    assert bench.says("joint6")["level"] == DiagnosticStatus.WARN
    assert bench.commands == []


def test_yahboom_rosmaster_4_gripper_on_the_same_topic_is_fine(bench, ros):
    controller = bench.start_controller()
    gripper = ros.publisher(JointState, bench.name("joint_states"))
    for _ in range(30):
        state = bench.next_state()
        bench.states.publish(state)
        gripper.publish(JointState(header=state.header, name=["finger"], position=[0.0]))
        ros.spin_until(lambda: len(bench.commands) == controller.gate.admitted > 0)
        ros.spin_until(lambda: controller.gate.stamp_ns == bench.stamp_ns)
    bench.status(lambda status: float(status["latency_max_ms"]) > 0)
    assert (controller.state, controller.gate.admitted) == (State.HOLDING, 30)


def test_yahboom_rosmaster_4_second_publisher_of_zeros_is_a_fault_that_names_it(bench, ros):
    # The arm is so near zero that it could have got there in one sample.
    controller = bench.start_controller()
    bench.step(50)
    intruder = ros.publisher(JointState, bench.name("joint_states"))

    def mix_in_zeros():
        bench.states.publish(bench.next_state())
        zeros = JointState(name=JOINTS, position=[0.0] * len(JOINTS))
        zeros.header.stamp = to_time(bench.stamp_ns + 1_500_000)
        intruder.publish(zeros)
        return controller.fault

    assert "second publisher" in ros.spin_until(mix_in_zeros, "the fault")
    assert bench.says("second publisher")["level"] == DiagnosticStatus.ERROR
    mix_in_zeros()
    refusal = bench.trigger("reset")
    assert not refusal.success and "second publisher" in refusal.message


def test_after_a_stall_only_the_newest_state_is_answered(bench, ros):
    process = ros.start_node("controller", file=bench.file())
    bench.connect()
    bench.step(10)
    answered = len(bench.reports)
    process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, process.pid, os.WSTOPPED)
    for _ in range(20):
        bench.states.publish(bench.next_state())
    time.sleep(0.1)  # The stall itself, which is longer than those states span.
    process.send_signal(signal.SIGCONT)
    ros.spin_until(lambda: len(bench.reports) > answered)
    assert to_nanoseconds(bench.reports[answered].header.stamp) == bench.stamp_ns
    bench.status(lambda status: status["missed_samples"] != "0")


def test_rclpy_1223_loop_keeps_one_thread_and_runs_while_the_executor_is_stuck(bench):
    controller = bench.start_controller()
    threads, command = set(), controller.command
    controller.command = lambda *state: threads.add(threading.get_ident()) or command(*state)
    bench.ros.executor.remove_node(bench.node)
    bench.step(20)
    bench.ros.add(bench.node)
    assert len(bench.commands) == 20
    assert len(threads) == 1 and threading.get_ident() not in threads


def test_error_on_the_loops_thread_reaches_the_executor(bench, ros):
    controller = bench.start_controller()
    controller.command = lambda *_: 1 / 0
    bench.states.publish(bench.next_state())
    with pytest.raises(ZeroDivisionError):
        ros.spin_until(lambda: False, "the error")


def test_when_states_stop_the_effort_ramps_to_the_load_and_the_fallback_is_called(bench, ros):
    controller = bench.start_controller({"state_timeout": 1.0})
    assert bench.send("periodic_trajectory", cycle())
    bench.step(50)
    pushed = bench.push_shoulder()
    last = len(bench.commands) - 1

    # A repeated stamp is no state.
    ros.spin_until(lambda: bench.states.publish(pushed) or controller.fault, "the fault")
    ros.spin_until(lambda: abs(bench.commands[-1][1] - LOAD[1]) < 0.1, "the load")
    assert bench.commands[last][1] > LOAD[1] + 0.5
    assert bench.largest_step(last)[1] < 0.05
    bench.serve_manager()
    ros.spin_until(lambda: "fallback_controller" in bench.manager.active, "the fallback")
    assert bench.says("state_timeout")["level"] == DiagnosticStatus.ERROR
    assert "No valid joint states" in bench.trigger("reset").message

    bench.step(3)
    assert bench.trigger("reset").success
    assert bench.step().reference.positions == pytest.approx(POSE, abs=0.02)
    assert (controller.state, controller.active_trajectory) == (State.HOLDING, None)


def test_hebi_92_stamps_of_zero_are_named(bench, ros):
    bench.start_controller({"autostart": False})
    state = JointState(name=JOINTS, position=POSE.tolist())

    def named():
        bench.states.publish(state)
        return "stamp of zero" in bench.statuses.get("/qdob_controller", {}).get("message", "")

    ros.spin_until(named, "the warning")
    assert not bench.transition("activate")


@pytest.mark.parametrize(
    ("clock", "is_pause"),
    [
        (lambda stamp, later: stamp, True),
        (lambda stamp, later: stamp + later, False),
        (lambda stamp, later: 1_050_000_000, False),
        (lambda stamp, later: stamp + 10**10, False),
    ],
    ids=["stops with the stamps", "goes on", "never advanced", "is another clock"],
)
def test_silence_is_a_pause_only_if_the_clock_advanced_and_stopped_with_the_stamps(
    bench, ros, clock, is_pause
):
    controller = bench.start_controller({"state_timeout": 1.0})
    ticks, loop = ros.publisher(Clock, "/clock"), bench.node._loop

    def tell(later_ns=0):
        ticks.publish(Clock(clock=to_time(clock(bench.stamp_ns, later_ns))))

    began = loop.time
    while loop.time < began + 0.2:
        tell()
        bench.step()
        ros.spin_until(lambda since=loop.time: loop.time > since)
    began = loop.time
    ros.spin_until(lambda: tell(round((loop.time - began) * 1e9)) or loop.time > began + 1.3)
    assert (controller.fault is None) == is_pause
    bench.step(3)
    assert (controller.state is State.HOLDING) == is_pause
