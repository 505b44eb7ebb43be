"""What senders of trajectories rely on, from joint_trajectory_controller's tests and reports."""

import math

import numpy as np
import pytest
from support.rigid_joints import JOINTS, STEP, Bench, cycle, each_joint, move

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TooFastError, TrajectoryError, WrongJointsError
from qdob_ros.robot.program import Goal
from qdob_ros.trajectory.state import State

ARM = {
    "observer": "none",
    "limits.b.continuous": True,
    **each_joint("limits.{}.velocity", 1.5),
    **each_joint("limits.{}.acceleration", 20.0),
}
SLOWS = {"slow_to_fit": True}


class Arm(Bench):
    def __init__(self, changes=(), position=(0.0, 0.0)):
        super().__init__(ARM | dict(changes), position, weight=np.zeros(2))
        self.run(0.01)

    def send(self, times, *values, joints=JOINTS, after=None):
        """`after` is the time until its stamp, in s."""
        points = Waypoints(joints, *(np.array(each, float) for each in (times, *values)))
        self.controller.follow(points, after and self.stamp_ns + round(1e9 * (after - STEP)))

    def path(self, duration):
        rows = [
            (self.run(STEP), self.controller.reference)[1] for _ in range(round(duration / STEP))
        ]
        positions = np.array(rows)[:, 0]
        assert self.controller.fault is None
        assert np.abs(np.diff(positions, axis=0)).max() < 1.5 * STEP * 1.02
        assert np.abs(np.diff(positions, 2, axis=0)).max(initial=0) < 20 * STEP**2 * 1.02
        return positions


def test_ros2_controllers_573_empty_trajectory_stops_the_arm():
    arm = Arm()
    arm.send([3], [[1.5, 0]])
    arm.path(1.0)
    arm.send([], [])
    assert arm.path(0.3)[-1] == pytest.approx([0.5, 0], abs=0.05)
    assert arm.controller.state is State.HOLDING


def cruising():
    arm = Arm()
    arm.send(
        [0, 1, 3, 4], np.outer([0, 0.25, 1.25, 1.5], [1, 0]), np.outer([0, 0.5, 0.5, 0], [1, 0])
    )
    arm.path(1.0)
    return arm


@pytest.mark.parametrize("first", [0, 1], ids=["at its stamp", "after it"])
def test_ros2_controllers_2419_running_trajectory_goes_on_until_the_stamp_of_the_next(first):
    arm = cruising()
    points = [0, 1, 2], [[0.75, 0], [1.25, 0.2], [1.5, 0.4]], [[0.5, 0], [0.5, 0.3], [0, 0]]
    arm.send(*(each[first:] for each in points), after=1.0)
    path = arm.path(3.1)
    np.testing.assert_allclose(path[:500, 0], 0.25 + 0.5 * STEP * np.arange(1, 501), atol=1e-6)
    assert path[-1] == pytest.approx([1.5, 0.4])


def test_several_trajectories_may_wait_and_an_earlier_stamp_replaces_the_later_ones():
    arm = Arm()
    for after, goal in ((0.1, 0.1), (0.7, 0.2), (2.0, 0.0), (1.3, 0.3)):
        arm.send([0.5], [[goal, 0]], [[0, 0]], after=after)
    assert arm.path(2.6)[[320, 620, 920, -1], 0] == pytest.approx([0.1, 0.2, 0.3, 0.3])


def test_queue_of_trajectories_has_a_bound():
    arm = Arm()
    with pytest.raises(TrajectoryError, match="already wait"):
        for second in range(1, 200):
            arm.send([0.5], [[0, 0]], [[0, 0]], after=second)


def test_stop_ends_the_running_trajectory_and_the_one_that_waits():
    arm = cruising()
    arm.send([2], [[0, 1]], [[0, 0]], after=0.03)
    arm.controller.stop()
    assert arm.path(0.5)[-1] == pytest.approx([0.28, 0], abs=0.01)


def test_periodic_motion_goes_on_until_the_stamp_too():
    alone, arm = Arm(), Arm()
    for each in (alone, arm):
        each.controller.repeat(cycle())
        each.path(0.8)
    arm.send([1], [[0, 0]], [[0, 0]], after=0.6)
    np.testing.assert_allclose(arm.path(0.59), alone.path(0.59), atol=1e-9)
    assert arm.path(1.1)[-1] == pytest.approx([0, 0])


def test_trajectory_that_is_partly_in_the_past_is_joined_where_it_is_now():
    arm = Arm()
    arm.send([0.1, 1.0], [[0, 0], [0.3, 0]], [[0, 0], [0, 0]], after=-0.2)
    assert arm.path(0.82)[-1] == pytest.approx([0.3, 0]) and arm.controller.state is State.HOLDING


def test_joints_may_come_in_any_order():
    arm = Arm()
    arm.send([0.5], [[0.2, 0.1]], [[0, 0]], joints=("b", "a"))
    assert arm.path(0.6)[-1] == pytest.approx([0.1, 0.2])


def test_ros2_controllers_37_partial_goal_holds_the_other_joints_if_that_is_allowed():
    strict, arm = Arm(), Arm({"allow_partial_joints_goal": True}, (0.0, 0.4))
    with pytest.raises(WrongJointsError, match=r"lacks b.*allow_partial_joints_goal"):
        strict.send([1], [[0.5]], [[0]], joints=("a",))
    arm.send([1], [[0.5]], [[0]], joints=("a",))
    path = arm.path(1.1)
    assert path[-1, 0] == pytest.approx(0.5) and np.all(path[:, 1] == 0.4)


@pytest.mark.parametrize("joints", [(), ("c",), ("a", "a")])
def test_partial_goal_still_needs_known_joints(joints):
    with pytest.raises(WrongJointsError):
        Arm({"allow_partial_joints_goal": True}).send([1], [[0.1] * len(joints)], joints=joints)


@pytest.mark.parametrize(
    ("rate", "speed", "says_so"), [(50, 2.5, False), (10, 6, False), (100, 4, True)]
)
def test_follower_lags_behind_a_leader_that_is_too_fast_and_catches_up(rate, speed, says_so):
    arm = Arm()
    for time in np.arange(0, 1.4, 1 / rate):
        velocity = [[[speed * (speed * time < 1.5), 0]]] * says_so
        arm.send([0], [[min(speed * time, 1.5), 0]], *velocity)
        last = arm.path(1 / rate)[-1]
    assert last == pytest.approx([1.5, 0], abs=0.02)


def test_leader_that_jumps_is_not_followed_however_long_it_stays_there():
    arm = Arm()
    for index in range(40):
        try:
            arm.send([0], [[0.6 * (index > 5), 0]])
        except TrajectoryError:
            assert index > 5
        assert not arm.path(0.02).any()


@pytest.mark.parametrize("changes", [{}, SLOWS])
def test_plan_that_wraps_is_refused_for_that(changes):
    arm, angles = Arm(changes, (0.0, 2.9)), np.array([2.9, 3.1, 3.3 - math.tau, 3.5 - math.tau])
    with pytest.raises(TrajectoryError, match=r"b wraps around at 2 s, from 3.100 to -2.983 rad"):
        arm.send(range(4), np.outer(angles, [0, 1]))
    arm.send(range(4), np.outer(np.unwrap(angles), [0, 1]))


@pytest.mark.parametrize(
    "waypoints",
    [
        Goal(np.array([0.8, -0.4]), 0.5).waypoints(JOINTS, np.zeros(2)),
        Goal(np.array([0.1, 0.1]), 0.1).waypoints(JOINTS, np.zeros(2)),
        move([0.8, -0.4], 0.5),
        Waypoints(JOINTS, np.array([0.2]), np.array([[0.8, -0.4]])),
        Waypoints(JOINTS, np.array([0, 0.2, 0.4]), np.array([[0, 0], [0.5, 0.3], [0.8, -0.4]])),
    ],
    ids=["velocity", "acceleration", "one point", "one position", "lines"],
)
def test_move_that_is_too_fast_is_slowed_to_fit_if_that_is_allowed(waypoints):
    strict, arm = Arm(), Arm(SLOWS)
    with pytest.raises(TooFastError):
        strict.controller.start(strict.controller.plan(waypoints, False, whole=True))
    arm.controller.start(arm.controller.plan(waypoints, False, whole=True))
    path = arm.path(1.4)
    assert path[-1] == pytest.approx(waypoints.positions[-1])
    assert "slowed to 0." in arm.controller.remarks[0] == arm.controller.notices[0]


def test_move_that_needs_too_much_effort_is_slowed_too():
    arm = Arm(SLOWS | each_joint("limits.{}.effort", 0.2))
    arm.controller.start(arm.controller.plan(move([0.3, 0.0], 0.4), False, whole=True))
    assert np.abs(np.diff(arm.path(0.7), 2, axis=0)).max() / STEP**2 < 0.2 / 0.03
    assert 0.6 < arm.controller.generator.pace < 0.8


def test_move_that_is_a_hundred_times_too_fast_is_a_mistake():
    with pytest.raises(TooFastError, match="velocity limit"):
        Arm(SLOWS).send([0, 0.6], [[0, 0], [90, 0]], [[0, 0], [0, 0]])
