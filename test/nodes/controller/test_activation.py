"""Activation, faults and resets."""

import itertools
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_msgs.msg import Float64MultiArray
from support.bench import EVERY_LIMIT, JOINTS, LOAD, POSE, cycle, move
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.names import UNKNOWN_NODE
from qdob_ros.nodes.common import publishers
from qdob_ros.nodes.common.messages import to_time
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.trajectory.state import State

HARDWARE = {"hardware": True, "autostart": False, "stop_service": "none", **EVERY_LIMIT}


def refusal(bench):
    before = bench.status()["last_warning"]
    assert not bench.transition("activate")
    return bench.status(lambda status: status["last_warning"] != before)["last_warning"]


def test_while_inactive_it_sends_nothing_and_follows_the_pose(bench):
    controller = bench.start_controller({"autostart": False})
    report = bench.step(5)
    assert (bench.lifecycle(), bench.commands, list(report.output.effort)) == ("inactive", [], [])
    assert report.reference.positions == report.feedback.positions
    assert not bench.send("periodic_trajectory", cycle())

    assert bench.transition("activate")
    assert bench.step().output.effort == pytest.approx(LOAD)
    assert bench.transition("deactivate")
    bench.step(5)
    assert (len(bench.commands), controller.state) == (1, State.INACTIVE)


def test_first_pose_that_fails_the_coupled_test_leaves_the_node_inactive(bench, monkeypatch):
    controller = bench.start_controller({"urdf": STAND_IN_URDF, "verify_stability": True})
    # At the pose that it first sees, this arm has a tenth of the inertia that the gains are for.
    light = 0.1 * RobotModel(STAND_IN_URDF, JOINTS).mass_matrix(POSE)
    monkeypatch.setattr(RobotModel, "mass_matrix", lambda *_: light)
    assert not bench.step().output.effort
    assert bench.says(controller.fault)["level"] == DiagnosticStatus.ERROR
    assert (bench.lifecycle(), bench.commands) == ("inactive", [])


def test_transition_that_is_not_open_leaves_the_process_in_control(bench, ros):
    process = ros.start_node("controller", file=bench.file())
    bench.connect()
    client = ros.node.create_client(ChangeState, bench.own("change_state"))
    ros.spin_until(client.service_is_ready)
    client.call_async(ChangeState.Request(transition=Transition(id=Transition.TRANSITION_ACTIVATE)))
    ros.spin_until(lambda: "transition" in process.output())
    assert bench.lifecycle() == "active"
    assert bench.step().output.effort


def test_on_hardware_each_missing_condition_is_named_in_turn(bench):
    bench.start_controller(HARDWARE | {"require_guard": True})
    assert "No valid joint states" in refusal(bench)
    bench.step(5)
    assert "the guard is not up" in refusal(bench)
    bench.start_guard()
    bench.status(lambda status: status["guard"] == "watching")
    assert "controller_manager does not answer" in refusal(bench)
    effort_type = bench.manager.types.pop("effort_controller")
    bench.manager.active.remove("effort_controller")
    bench.serve_manager()
    assert "effort_controller is not loaded" in refusal(bench)
    bench.manager.types["effort_controller"] = effort_type
    assert "Too few joint states" in refusal(bench)
    bench.step(35)
    assert bench.commands == []
    assert bench.transition("activate")
    bench.step_until(lambda: bench.commands)

    bench.manager.active.remove("effort_controller")
    assert bench.says("Fault: effort_controller is not active")["state"] == "fault"


def test_on_hardware_another_joint_order_downstream_is_refused(bench):
    bench.manager.rig.arm.joints = tuple(reversed(JOINTS))
    bench.serve_manager()
    bench.start_controller(HARDWARE)
    bench.step(35)
    assert "has the joints joint6, joint5" in refusal(bench)


def test_manager_that_would_clip_our_efforts_is_refused(bench):
    bench.manager.enforces_limits = True
    bench.serve_manager()
    bench.start_controller(HARDWARE)
    bench.step(35)
    assert "Set `enforce_command_limits: false`" in refusal(bench)
    bench.manager.enforces_limits = False
    assert bench.transition("activate")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits.joint3.velocity": float("inf")}, "limits.joint3.velocity"),
        ({"initial_effort": ""}, "Set initial_effort"),
        ({"sample_time": 0.001}, "come at 500 Hz"),
        ({"stop_service": ""}, "write `stop_service: none`"),
        ({"stop_service": "absent"}, "Nothing offers /absent"),
    ],
)
def test_on_hardware_parameters_must_be_whole_and_fit_the_states(bench, changes, words):
    bench.serve_manager()
    bench.start_controller(HARDWARE | changes)
    bench.step(35)
    assert words in refusal(bench)


def test_second_publisher_of_commands_holds_the_start_back_and_later_is_a_fault(bench, ros):
    topic = bench.name("effort_controller/commands")
    rival = ros.node.create_publisher(Float64MultiArray, topic, 1)
    controller = bench.start_controller()
    early = ros.publisher(JointTrajectory, bench.own("periodic_trajectory"))
    early.publish(cycle())
    assert "/probe" in bench.says("second publisher of commands")["message"]
    assert not bench.step(3).output.effort

    ros.node.destroy_publisher(rival)
    bench.status(lambda status: status["accepted_trajectories"] == "1")
    bench.step()
    assert controller.state is State.CYCLING

    ros.node.create_publisher(Float64MultiArray, topic, 1)
    assert bench.says("Fault: There is a second publisher")["level"] == DiagnosticStatus.ERROR


def hide_names(monkeypatch, node, hidden):
    """Have `node` see the publishers for which `hidden(info)` holds without their names."""
    look = node.get_publishers_info_by_topic

    def early_look(topic):
        found = look(topic)
        for each in filter(hidden, found):
            each.node_name, each.node_namespace = UNKNOWN_NODE, "_NODE_NAMESPACE_UNKNOWN_"
        return found

    monkeypatch.setattr(node, "get_publishers_info_by_topic", early_look)


def test_guard_whose_name_comes_late_or_goes_early_is_no_second_publisher(bench, monkeypatch):
    controller = bench.start_controller({"autostart": False})
    looks = itertools.count()
    hide_names(monkeypatch, bench.node, lambda it: "guard" in it.node_name and next(looks) < 40)
    bench.start_guard()
    bench.status(lambda status: status["guard"] == "watching")
    assert bench.transition("activate")

    monkeypatch.setattr(publishers, "_NAMING_TIME", 0.0)
    hide_names(monkeypatch, bench.node, lambda it: "guard" in it.node_name)
    bench.node._activation.supervise()
    assert controller.fault is None


def test_publisher_that_never_gets_a_name_is_refused_and_a_fault(bench, ros, monkeypatch):
    monkeypatch.setattr(publishers, "_NAMING_TIME", 0.2)
    bench.start_controller({"autostart": False})
    hide_names(monkeypatch, bench.node, lambda it: it.node_name == "probe")
    topic = bench.name("effort_controller/commands")
    rival = ros.node.create_publisher(Float64MultiArray, topic, 1)
    assert "a program that is no ROS node" in refusal(bench)
    ros.node.destroy_publisher(rival)
    assert bench.transition("activate")
    ros.node.create_publisher(Float64MultiArray, topic, 1)
    bench.says("Fault: There is a second publisher")


def test_initial_effort_last_needs_a_command_to_have_been_seen(bench):
    bench.start_controller({"autostart": False, "initial_effort": "last"})
    bench.step(3)
    assert "no command has been seen" in refusal(bench)


def test_fault_latches_saves_a_post_mortem_and_resets_without_a_step(bench):
    limits = {"limits.joint1.position_error": 0.05, "limits.joint1.blocking_effort": 10.0}
    controller = bench.start_controller(limits)
    bench.arm.block("joint1")
    assert bench.send("joint_trajectory", move(0.2))
    bench.step_until(lambda: controller.fault)
    status = bench.status(lambda status: status["post_mortem"])
    assert (status["level"], status["state"]) == (DiagnosticStatus.ERROR, "fault")
    assert "joint1 has a position error" in status["message"]
    lines = Path(status["post_mortem"]).read_text().splitlines()
    assert "position error" in lines[0] and len(lines) == 2 + len(bench.commands)
    assert not bench.send("joint_trajectory", move(0.0))

    bench.step(50)
    assert bench.trigger("reset").success
    bench.step(20)
    # One count of the encoder makes 0.006 N·m.
    assert np.all(bench.largest_step(len(bench.commands) - 21) < 0.008)
    assert bench.status(lambda status: status["state"] == "holding")["fault"] == ""


def test_saturation_is_reported(bench):
    bench.start_controller({"limits.joint2.effort": 1.1 * abs(LOAD[1])})
    bench.arm.external_effort[1] = -0.5 * LOAD[1]
    bench.step(30)
    assert int(bench.status(lambda it: it["saturated_joints"] == "joint2")["saturated_cycles"]) > 0


def test_latency_is_counted_from_a_stamp_on_our_clock(bench):
    bench.start_controller()
    state = bench.next_state()
    state.header.stamp = to_time(time.time_ns() - 20_000_000)
    bench.exchange(state)
    status = bench.status(lambda status: status["latency_max_ms"] != "0.000")
    assert float(status["latency_max_ms"]) >= 20
