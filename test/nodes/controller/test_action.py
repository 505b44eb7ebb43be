"""FollowJointTrajectory, as MoveIt uses it."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.action import ActionClient
from support.bench import JOINTS, LOAD, POSE, move
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.nodes.common.messages import to_duration, to_nanoseconds
from qdob_ros.trajectory.state import State

Result = FollowJointTrajectory.Result
MAY_SWING = [JointTolerance(name=joint, velocity=-1.0) for joint in JOINTS]


class Client:
    def __init__(self, bench):
        self.bench, self.feedback = bench, []
        unwatched = {"limits.joint1.blocking_effort": math.inf, "limits.joint1.velocity": 3.2}
        self.controller = bench.start_controller({"observer": "dob"} | unwatched)
        name = bench.own("follow_joint_trajectory")
        self.action = ActionClient(bench.ros.node, FollowJointTrajectory, name)
        bench.ros.spin_until(self.action.server_is_ready)
        bench.step(3)

    def send(self, trajectory, **fields):
        goal = FollowJointTrajectory.Goal(trajectory=trajectory, **fields)
        return self.wait(self.action.send_goal_async(goal, self.feedback.append))

    def wait(self, future):
        self.bench.ros.spin_until(future.done)
        return future.result()

    def run(self, handle):
        future = handle.get_result_async()
        self.bench.step_until(future.done)
        return future.result().status, future.result().result


@pytest.fixture
def client(bench):
    client = Client(bench)
    yield client
    client.action.destroy()


def tolerance(**fields):
    return [JointTolerance(name="joint1", **fields)]


def test_goal_succeeds_within_its_tolerance_and_gives_feedback(client, bench):
    status, result = client.run(client.send(move(0.1), goal_tolerance=tolerance(position=0.002)))
    assert (status, result.error_code) == (GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL)
    assert bench.arm.position[0] == pytest.approx(POSE[0] + 0.1, abs=0.003)
    feedback = [each.feedback for each in client.feedback]
    assert len(feedback) >= 4 and feedback[0].joint_names == JOINTS
    middle = feedback[3]
    assert getattr(middle, "index", 1) == 1  # From Kilted on, the point that comes next.
    assert POSE[0] < middle.actual.positions[0] < POSE[0] + 0.1
    assert middle.error.positions[0] == middle.desired.positions[0] - middle.actual.positions[0]
    assert 0.1 < to_nanoseconds(middle.desired.time_from_start) / 1e9 < 0.3


@pytest.mark.parametrize("given", [tolerance(position=0.01), tolerance(position=0.0), []])
def test_ros2_controllers_1599_goal_short_of_its_target_fails(client, bench, given):
    bench.arm.block("joint1")
    trajectory = move(0.08, duration=0.1)
    handle = client.send(trajectory, goal_tolerance=given, goal_time_tolerance=to_duration(0.05))
    status, result = client.run(handle)
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, -5)
    assert "joint1" in result.error_string


def test_tolerance_of_minus_one_is_none(client, bench):
    bench.arm.block("joint1")
    handle = client.send(move(0.08, duration=0.1), goal_tolerance=tolerance(position=-1.0))
    assert client.run(handle)[1].error_code == Result.SUCCESSFUL


@pytest.mark.parametrize("given", [{"position": 0.02}, {"velocity": 0.2}])
def test_path_tolerance_aborts_and_the_arm_is_held_with_its_load(client, bench, given):
    bench.arm.block("joint1")
    status, result = client.run(client.send(move(0.3, 0.6), path_tolerance=tolerance(**given)))
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, -4)
    bench.step_until(lambda: client.controller.state is State.HOLDING)
    assert bench.step(100).error.positions[0] == pytest.approx(0, abs=1e-3)
    assert bench.commands[-1][:2] == pytest.approx(LOAD[:2], abs=0.1)


def test_cancel_of_a_goal_that_waits_against_an_obstacle_ends_the_push(client, bench):
    bench.arm.block("joint1")
    handle = client.send(move(0.08, duration=0.1))
    bench.step_until(lambda: client.controller.state is State.HOLDING)
    assert bench.commands[-1][0] > 2
    assert client.wait(handle.cancel_goal_async()).goals_canceling
    assert client.run(handle)[0] == GoalStatus.STATUS_CANCELED
    bench.step(130)
    assert np.abs(bench.commands[-10:])[:, 0].max() < 0.1


def test_ros2_controllers_2607_goal_stamped_in_the_future_holds_and_starts_on_time(client, bench):
    start_ns, held = bench.stamp_ns + 100_000_000, bench.reports[-1].reference.positions
    assert client.run(client.send(move(0.05, 0.2, start_ns)))[1].error_code == Result.SUCCESSFUL
    moved = [
        to_nanoseconds(it.header.stamp) for it in bench.reports if it.reference.positions != held
    ]
    assert start_ns <= moved[0] <= start_ns + 2_000_000
    assert bench.stamp_ns >= start_ns + 200_000_000


def test_goal_that_ended_in_the_past_is_too_old(client):
    assert client.run(client.send(move(0.05, 0.2, start_ns=1)))[1].error_code == -3


def test_unfit_goals_are_rejected_and_the_running_one_goes_on(client):
    running = client.send(move(0.05, 0.2))
    stranger, no_positions = move(0.1), move(0.1)
    stranger.joint_names[0] = "tail"
    for point in no_positions.points:
        point.positions = []
    for trajectory, fields in (
        (stranger, {}),
        (no_positions, {}),
        (move(0.1, duration=0), {}),
        (move(0.1), {"goal_tolerance": tolerance(position=-0.5)}),
        (move(0.1), {"path_tolerance": [JointTolerance(name="tail", position=0.1)]}),
    ):
        assert not client.send(trajectory, **fields).accepted
    assert client.run(running)[0] == GoalStatus.STATUS_SUCCEEDED


def test_cancel_ends_once_the_arm_holds_so_that_the_next_plan_starts_there(client, bench):
    handle = client.send(move(0.3, 0.6))
    bench.step(60)
    assert client.wait(handle.cancel_goal_async()).goals_canceling
    result = handle.get_result_async()
    bench.step(10)
    assert client.controller.state is State.STOPPING and not result.done()
    assert client.run(handle)[0] == GoalStatus.STATUS_CANCELED
    assert client.controller.state is State.HOLDING
    assert bench.step().reference.positions[0] < POSE[0] + 0.1


def test_new_goal_pre_empts_the_old(client, bench):
    first = client.send(move(0.3, 0.6))
    bench.step(10)
    second = client.send(move(-0.05, 0.2))
    status, result = client.run(first)
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, Result.INVALID_GOAL)
    assert client.run(second)[0] == GoalStatus.STATUS_SUCCEEDED
    assert bench.arm.position[0] < POSE[0] - 0.03


@pytest.mark.parametrize(
    "interrupt",
    [
        lambda bench: bench.trigger("stop"),
        lambda bench: bench.transition("deactivate"),
        lambda bench: bench.send("joint_trajectory", move(0.01)),
        lambda bench: bench.node.finish(bench.ros.executor),
    ],
    ids=["stop", "deactivate", "topic", "shutdown"],
)
def test_interrupted_goal_is_aborted_even_without_further_states(client, bench, interrupt):
    result = client.send(move(0.3, 0.6)).get_result_async()
    bench.step(10)
    interrupt(bench)
    assert client.wait(result).status == GoalStatus.STATUS_ABORTED
    assert result.result().result.error_code != Result.SUCCESSFUL


def test_goal_without_points_stops_the_arm_and_succeeds_once_it_holds(client, bench):
    first = client.send(move(0.3, 0.6))
    bench.step(60)
    assert client.run(client.send(JointTrajectory()))[0] == GoalStatus.STATUS_SUCCEEDED
    assert client.controller.state is State.HOLDING and bench.arm.position[0] < POSE[0] + 0.1
    assert client.run(first)[0] == GoalStatus.STATUS_ABORTED


@pytest.mark.parametrize(("given", "code"), [([], -5), (MAY_SWING, 0)])
def test_arm_that_still_swings_has_not_reached_its_goal(client, bench, given, code):
    result = client.send(
        move(0.02, 0.1), goal_tolerance=given, goal_time_tolerance=to_duration(0.2)
    ).get_result_async()

    def shake():
        bench.arm.external_effort[0] = 0.6 * math.sin(60e-9 * bench.stamp_ns)
        return result.done()

    bench.step_until(shake)
    assert result.result().result.error_code == code and abs(client.controller.error[0]) < 0.05


def test_deadline_counts_in_the_trajectorys_time(client, bench):
    bench.arm.block("joint1")
    client.controller.set_speed(0.25)
    began = bench.stamp_ns
    handle = client.send(move(0.08, duration=0.05), goal_time_tolerance=to_duration(0.05))
    assert client.run(handle)[1].error_code == -5 and bench.stamp_ns - began > 0.39e9
    assert to_nanoseconds(client.feedback[-1].feedback.desired.time_from_start) < 0.11e9


def test_result_says_that_a_goal_was_slowed_and_that_its_efforts_were_not_used(client, bench):
    assert bench.set({"slow_to_fit": True}).successful
    trajectory = move(0.4, 0.2)
    for point in trajectory.points:
        point.effort = [1.0] * len(JOINTS)
    text = client.run(client.send(trajectory, goal_tolerance=tolerance(velocity=-1.0)))[
        1
    ].error_string
    assert "reached. The trajectory was slowed to 0." in text and "efforts are not used" in text
