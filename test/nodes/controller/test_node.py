"""The controller's main job, over DDS."""

import signal
from pathlib import Path

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.action import ActionClient
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from support.bench import (
    JOINTS,
    LOAD,
    MINIMAL,
    POSE,
    USUAL,
    Bench,
    as_parameters,
    cycle,
    move,
)
from trajectory_msgs.msg import JointTrajectoryPoint

from qdob_ros.analysis.logs.read import read_log
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import dump_config
from qdob_ros.errors import ParameterError
from qdob_ros.faults import FaultCode
from qdob_ros.nodes.common.messages import to_nanoseconds, to_waypoints
from qdob_ros.nodes.controller.node import ControllerNode
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.store.file import read_file
from qdob_ros.trajectory.checks import MAX_POINTS
from qdob_ros.trajectory.state import State


def test_minimal_file_starts_a_process_that_answers_the_first_state(bench, ros, tmp_path):
    file = tmp_path / "minimal.yaml"
    file.write_text(dump_config(ControllerConfig(MINIMAL)))
    process = ros.start_node("controller", file=file)
    ros.spin_until(bench.states.get_subscription_count, "the controller")
    first = bench.next_state()
    ros.spin_until(lambda: bench.states.publish(first) or bench.commands, "a command")
    assert bench.commands[0] == [0.0] * len(JOINTS)
    assert process.stop() == 0
    assert "Traceback" not in process.output()


def test_commands_and_reports_are_those_of_the_controller_without_ros(bench, ros):
    estimates = ros.collect(JointState, bench.own("disturbance"))
    bench.start_controller({"observer": "dob"})
    assert bench.send("periodic_trajectory", cycle())
    bench.step(150)
    ros.spin_until(lambda: len(estimates) == 150)

    offline = JointController(ControllerConfig(USUAL | {"observer": "dob"}))
    offline.activate()
    offline.repeat(to_waypoints(cycle()))
    for report, command, estimate in zip(bench.reports, bench.commands, estimates, strict=True):
        effort = offline.step(to_nanoseconds(report.header.stamp), report.feedback.positions)
        assert command == effort.tolist() == report.output.effort.tolist()
        assert estimate.effort.tolist() == offline.disturbance.tolist()
        assert estimate.header.stamp == report.header.stamp
        difference = np.subtract(report.reference.positions, report.feedback.positions)
        np.testing.assert_allclose(report.error.positions, difference, atol=1e-15)
    assert bench.arm.position[0] > POSE[0] + 0.005


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"qdob.perod": 4.0}, "Did you mean qdob.period"),
        ({"sample_time": -1.0}, "sample_time is -1.0"),
        ({"gains.joint2.kp": None}, "gains.joint2.kp is missing"),
        ({"gains.joint4.kd": 1.0, "verify_stability": True}, "joint4"),
    ],
)
def test_bad_parameter_stops_the_start_by_name(ros, changes, words):
    given = {name: value for name, value in (USUAL | changes).items() if value is not None}
    with pytest.raises(ParameterError, match=words):
        ControllerNode(parameter_overrides=as_parameters(given))


def test_bad_trajectories_are_refused_and_the_motion_goes_on(bench):
    controller = bench.start_controller()
    assert bench.send("periodic_trajectory", cycle())
    bench.step(5)
    running = controller.active_trajectory
    stranger, backwards, open_ended = move(0.1), move(0.1, duration=0), cycle()
    stranger.joint_names[0] = "tail"
    open_ended.points.pop()
    for topic, message, words in (
        ("joint_trajectory", stranger, "unknown joints (tail)"),
        ("joint_trajectory", backwards, "must increase"),
        ("periodic_trajectory", open_ended, "does not close"),
    ):
        assert not bench.send(topic, message)
        assert bench.says(words)["level"] == DiagnosticStatus.WARN
    bench.step()
    assert controller.active_trajectory is running


def test_diagnostics_give_the_force_and_the_joint_of_a_contact(bench):
    controller = bench.start_controller({"urdf": str(STAND_IN_URDF), "contact_force": 4.0})
    bench.step(100)
    assert bench.status()["contact_force"] == bench.status()["contact_joint"] == ""
    push = RobotModel(STAND_IN_URDF, JOINTS).jacobian(POSE)[:3].T @ [0.0, 0.0, -1.0]
    forces = iter(np.arange(0, 8, 0.02))
    while not controller.fault:
        bench.arm.external_effort[:] = next(forces) * push
        bench.step()
    status = bench.status(lambda status: status["contact_joint"])
    assert f"{status['contact_joint']} meets a contact: a force of 4 N" in status["fault"]
    assert status["contact_force"] == "4"
    assert (status["fault_code"], status["fault_joint"]) == ("contact", status["contact_joint"])
    record = read_log(Path(bench.status(lambda status: status["post_mortem"])["post_mortem"]))
    assert record.events[-1].cause == (FaultCode.CONTACT, status["contact_joint"], 0.0)


def test_trajectory_past_the_size_limit_is_refused(bench):
    bench.start_controller()
    endless = move(0.1)
    endless.points = [JointTrajectoryPoint()] * (MAX_POINTS + 1)
    assert not bench.send("joint_trajectory", endless)
    assert f"{MAX_POINTS + 1} points" in bench.status()["last_warning"]


def test_motion_that_does_not_fit_the_period_is_reported(bench):
    bench.start_controller()
    bench.step()
    assert bench.send("periodic_trajectory", cycle(period=3.0))
    assert "3 s" in bench.says("does not fit qdob.period")["last_warning"]


def test_stop_slows_down_and_holds(bench):
    controller = bench.start_controller()
    assert bench.send("joint_trajectory", move(0.3, duration=0.6))
    bench.step(100)
    assert bench.trigger("stop").success
    bench.step_until(lambda: controller.state is State.HOLDING)
    held = bench.step().reference.positions
    assert POSE[0] + 0.05 < held[0] < POSE[0] + 0.2
    assert bench.step(20).reference.positions == held


def test_two_arms_in_two_namespaces_do_not_touch_each_other(ros, tmp_path):
    left, right = Bench(ros, tmp_path, "/left"), Bench(ros, tmp_path, "/right")
    left_watch, right_watch = left.start_guard(), right.start_guard()
    controllers = [side.start_controller({"require_guard": True}) for side in (left, right)]
    ros.spin_until(lambda: all(each.state is State.HOLDING for each in controllers))
    assert left.send("periodic_trajectory", cycle())
    left.step(10)
    assert (controllers[0].state, right.commands) == (State.CYCLING, [])
    right.step(10)
    assert left.transition("deactivate")
    left.step_until(lambda: left_watch.holding)
    right.step(30)
    assert (controllers[1].state, right_watch.holding) == (State.HOLDING, False)
    assert right.status()["accepted_trajectories"] == "0"


def test_remappings_reach_the_loops_hidden_node(bench, ros):
    bench.states = ros.node.create_publisher(JointState, "/driver/states", 10)
    remapping = ["--ros-args", "-r", "qdob_controller:joint_states:=/driver/states"]
    ros.add(ControllerNode(0, cli_args=remapping, parameter_overrides=as_parameters(USUAL)))
    ros.spin_until(bench.states.get_subscription_count, "the controller")
    assert bench.step().output.effort == pytest.approx(LOAD)


def test_remapping_of_the_actions_parts_reaches_its_process(ros):
    name = "follow_joint_trajectory"
    words = ["--ros-args"]
    for part in ("feedback", "status", "send_goal", "cancel_goal", "get_result"):
        words += ["-r", f"qdob_controller:~/{name}/_action/{part}:=/arm/{name}/_action/{part}"]
    ros.add(ControllerNode(0, cli_args=words, parameter_overrides=as_parameters(USUAL)))
    client = ActionClient(ros.node, FollowJointTrajectory, f"/arm/{name}")
    ros.spin_until(client.server_is_ready, "the action")
    answer = client.send_goal_async(FollowJointTrajectory.Goal())
    ros.spin_until(answer.done, "its answer")
    client.destroy()
    assert answer.result().accepted


def test_published_period_is_that_of_the_disturbance_and_not_the_configured_one(bench, ros):
    periods = ros.collect(Float64, bench.own("period"))
    controller = bench.start_controller({"qdob.track_period": True, "qdob.period": 0.4})

    def shake_and_look():
        bench.arm.external_effort[0] = 0.3 * np.sin(2 * np.pi * controller.gate.time / 0.416)
        return periods and periods[-1].data == pytest.approx(0.416, abs=0.003)

    assert ros.spin_until(lambda: periods)[0].data == pytest.approx(0.4)
    bench.step_until(shake_and_look)


def test_what_was_learned_is_saved_when_the_motion_ends(bench, ros, tmp_path):
    file = tmp_path / "kept" / "profile.npz"
    controller = bench.start_controller({"qdob.period": 0.4, "qdob.warm_start": str(file)})
    assert bench.send("periodic_trajectory", cycle(period=0.4, amplitude=0.01))
    bench.step_until(lambda: controller.gate.time > 1.0)
    assert not file.exists()
    assert bench.trigger("stop").success
    ros.spin_until(file.exists, "the file")
    stored, kept = (x.entries[0].memory for x in (read_file(file), controller.learned()))
    np.testing.assert_array_equal(stored.disturbance, kept.disturbance)


def test_rclpy_1287_last_command_is_the_load_and_arrives_before_the_exit(bench, ros):
    process = ros.start_node("controller", file=bench.file())
    bench.connect()
    bench.step(50)
    bench.push_shoulder()
    process.send_signal(signal.SIGINT)
    ros.spin_until(lambda: process.status == 0, "the exit")
    ros.spin_until(lambda: abs(bench.commands[-1][1] - LOAD[1]) < 0.1, "the load")


def test_without_a_guard_the_fallback_gets_the_arm_at_shutdown(bench, ros):
    bench.serve_manager()
    bench.start_controller()
    bench.step(5)
    link = bench.node._control.handover.manager
    ros.spin_until(lambda: link.route and link.can_fall_back, "ros2_control to be found")
    bench.node.finish(ros.executor)
    assert bench.manager.active == {"joint_state_broadcaster", "fallback_controller"}
