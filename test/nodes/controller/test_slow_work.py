"""Slow work never holds up a command or a stop."""

import signal
import threading
import time

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from std_msgs.msg import Float64MultiArray
from support.bench import JOINTS, POSE, cycle, move
from support.waiting import PATIENCE
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control import checks
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_trajectory, to_waypoints
from qdob_ros.nodes.controller import action, file_writer, trajectories
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.trajectory.state import State


@pytest.fixture
def stall(bench, monkeypatch):
    """Freezes the worker process. Returns whether a check waits for it, and what thaws it."""
    frozen = []

    def thaw():
        while frozen:
            frozen.pop().send_signal(signal.SIGCONT)

    def freeze():
        worker = bench.node.worker
        frozen.append(worker.child.process)
        worker.child.process.send_signal(signal.SIGSTOP)
        calls, channel = [], worker.child.channel
        receive = channel.receive
        monkeypatch.setattr(channel, "receive", lambda: (calls.append(1), receive())[1])
        return calls.__len__, thaw

    yield freeze
    thaw()


def send_goal(bench, client, trajectory):
    bench.ros.spin_until(client.server_is_ready, "the action")
    return client.send_goal_async(FollowJointTrajectory.Goal(trajectory=trajectory))


@pytest.fixture
def client(bench, ros):
    client = ActionClient(ros.node, FollowJointTrajectory, bench.own("follow_joint_trajectory"))
    yield client
    client.destroy()


@pytest.mark.parametrize("as_goal", [False, True])
def test_stop_acts_while_a_trajectory_is_checked_and_that_never_starts(
    bench, ros, client, stall, as_goal
):
    controller = bench.start_controller()
    assert bench.send("periodic_trajectory", cycle())
    bench.step(20)
    began, thaw = stall()
    if as_goal:
        send_goal(bench, client, move(0.05))
    else:
        ros.publisher(JointTrajectory, bench.own("joint_trajectory")).publish(move(0.05))
    ros.spin_until(began, "the check")
    assert bench.trigger("stop").success
    assert controller.state is State.STOPPING
    thaw()
    bench.says("stopped or reset while it was being checked")
    assert controller.active_trajectory is None


def test_cancel_acts_while_another_goal_is_checked(bench, ros, client, stall):
    controller = bench.start_controller()
    bench.step()
    accepted = send_goal(bench, client, move(0.3, duration=2.0))
    ros.spin_until(accepted.done, "the goal")
    bench.step(20)
    began, _ = stall()
    send_goal(bench, client, move(0.05))
    ros.spin_until(began, "the check")
    ros.spin_until(accepted.result().cancel_goal_async().done, "the cancel")
    assert controller.state is State.STOPPING


def test_stop_acts_while_the_nodes_own_thread_is_busy(bench, ros):
    controller = bench.start_controller()
    assert bench.send("periodic_trajectory", cycle())
    bench.step(20)
    ros.executor.remove_node(bench.node)
    stopped = bench.trigger("stop").success
    ros.add(bench.node)
    assert stopped and controller.state is State.STOPPING


def test_stability_tests_run_in_the_worker_and_outside_the_loops_lock(bench, monkeypatch):
    settings = {"urdf": STAND_IN_URDF, "verify_stability": True, "autostart": False}
    controller = bench.start_controller(settings)
    here, locked = [], []
    lock, call = bench.node._loop.lock, bench.node.worker.submit

    def noted_call(function, *arguments):
        if function in (checks._verify_fit, checks._verify):
            locked.append(lock._is_owned())
        return call(function, *arguments)

    monkeypatch.setattr(checks, "verify_stability", lambda *_: here.append(True))
    monkeypatch.setattr(bench.node.worker, "submit", noted_call)
    bench.step(3)
    assert bench.transition("activate")
    bench.step()
    assert bench.send("periodic_trajectory", cycle())
    assert bench.set({"gains.joint1.kp": 2.5}).successful
    with lock:
        controller.trip("Test.")
    bench.step()
    assert bench.trigger("reset").success
    assert (locked, here) == ([False] * 4, [])


def test_gain_that_comes_during_a_trajectorys_check_is_tested_along_it(bench, ros, monkeypatch):
    controller = bench.start_controller({"verify_stability": True, "loop_delay": 0})
    bench.step(3)
    began, asked, poses = threading.Event(), threading.Event(), []
    call, replace = bench.node.worker.submit, bench.node._live_parameters._apply

    def noted_call(function, *arguments):
        if function is checks._verify_fit:
            poses.append(arguments[-1])
        elif function is checks._checked:
            began.set()
            assert asked.wait(PATIENCE)
        return call(function, *arguments)

    monkeypatch.setattr(bench.node.worker, "submit", noted_call)
    monkeypatch.setattr(
        bench.node._live_parameters, "_apply", lambda new: (asked.set(), replace(new))
    )
    ros.publisher(JointTrajectory, bench.own("joint_trajectory")).publish(move(0.3, duration=2.0))
    ros.spin_until(began.is_set, "the check")
    assert bench.set({"gains.joint1.kp": 2.5}).successful
    assert controller.active_trajectory and np.ptp(poses[0], axis=0).max() > 0.29


def test_action_server_that_dies_stops_its_goal_and_is_replaced(bench, ros, client, monkeypatch):
    monkeypatch.setattr(action, "_RESTART_INTERVAL", 0.0)
    controller = bench.start_controller()
    bench.step()
    ros.spin_until(send_goal(bench, client, move(0.3, duration=2.0)).done, "the goal")
    bench.step(20)
    first = bench.node.action.server
    first.process.kill()
    bench.says("action server's process has ended")
    assert controller.state is State.STOPPING
    ros.spin_until(lambda: bench.node.action._serving, "the new server")
    assert bench.node.action.server is not first


def test_goal_that_is_still_being_unpacked_when_the_arm_is_stopped_never_starts(bench, ros):
    controller = bench.start_controller()
    bench.step()
    trajectories, came_at = bench.node._trajectories, time.monotonic()
    assert bench.trigger("stop").success
    with pytest.raises(TrajectoryError, match="stopped or reset"):
        trajectories.start(controller.plan(to_waypoints(move(0.05)), False), 0, came_at)


def test_long_goal_is_never_unpacked_in_the_loops_process(bench, ros, client, monkeypatch):
    controller = bench.start_controller()
    bench.step()
    times = np.linspace(0, 2, 1000)
    rows = POSE + 0.01 * (1 - np.cos(np.pi * times))[:, None]
    trajectory, made = to_trajectory(Waypoints(tuple(JOINTS), times, rows)), []
    point = type(trajectory.points[0])
    make = point.__init__
    monkeypatch.setattr(point, "__init__", lambda *given: (made.append(1), make(*given))[1])
    answer = send_goal(bench, client, trajectory)
    ros.spin_until(answer.done, "the goal")
    assert answer.result().accepted and not made
    np.testing.assert_allclose(controller.active_trajectory.shape[32], POSE + 0.02, atol=1e-6)


def test_stream_goes_on_while_its_stability_test_waits_for_the_worker(bench, ros, stall):
    controller = bench.start_controller({"verify_stability": True, "urdf": STAND_IN_URDF})
    bench.step()
    publisher = ros.publisher(JointTrajectory, bench.own("joint_trajectory"))

    def send(travel):
        point = POSE + travel * np.eye(1, 6)
        publisher.publish(to_trajectory(Waypoints(tuple(JOINTS), np.array([0.01]), point)))
        ros.spin_until(
            lambda: (piece := controller.active_trajectory) and (piece.shape == point).all(),
            "the piece",
        )

    send(0.0)
    testing, _ = stall()
    for step in range(1, 31):
        bench.step(5)
        send(0.005 * step)
    assert testing()
    assert controller.reference.position[0] == pytest.approx(POSE[0] + 0.145, abs=0.003)


def test_worker_that_dies_costs_one_trajectory_and_the_motion_goes_on(bench, ros, stall):
    controller = bench.start_controller()
    assert bench.send("periodic_trajectory", cycle())
    began, _ = stall()
    ros.publisher(JointTrajectory, bench.own("joint_trajectory")).publish(move(0.05))
    ros.spin_until(began, "the check")
    bench.node.worker.child.process.kill()
    bench.says("worker process has ended")
    bench.step(3)
    assert controller.state is State.CYCLING
    assert bench.send("joint_trajectory", move(0.05))


def test_trajectory_that_is_kept_for_the_activation_expires(bench, ros, monkeypatch):
    monkeypatch.setattr(trajectories, "_EARLY_LIFE", 0.0)
    rival = ros.node.create_publisher(
        Float64MultiArray, bench.name("effort_controller/commands"), 1
    )
    controller = bench.start_controller()
    assert not bench.send("periodic_trajectory", cycle())
    assert "did not become active" in bench.status()["last_warning"]
    ros.node.destroy_publisher(rival)
    bench.status(lambda status: status["state"] == "holding")
    bench.step(3)
    assert controller.active_trajectory is None


def test_any_error_of_a_background_write_is_reported(bench, monkeypatch):
    controller = bench.start_controller()
    bench.step(3)
    monkeypatch.setattr(file_writer, "get_logging_directory", lambda: 1 / 0)
    with bench.node._loop.lock:
        controller.trip("Test.")
    bench.status(lambda status: "Writing a file has failed: ZeroDivision" in status["last_warning"])
