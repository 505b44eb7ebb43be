"""Plans that use the limits up are run within them, and what is too fast is still refused."""

import numpy as np
import pytest
import ruckig
import toppra
from support.stand_in_loop import MODEL, POSE, STEP, Loop, waypoints

from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import TrajectoryError
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.trajectory.checks import checked_trajectory
from qdob_ros.trajectory.effort import EffortModel
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import Reference, joining
from qdob_ros.trajectory.spline import Spline
from qdob_ros.trajectory.state import State

LIMITS = Limits.of(load_config(DEFAULT_CONFIG), MODEL)
EFFORTS = EffortModel(load_config(DEFAULT_CONFIG), MODEL)
REST = np.zeros(6)


def sampled(duration, spacing, state_at):
    times = np.append(np.arange(0, duration - 1e-5, spacing), duration)
    return waypoints(times, *np.swapaxes([state_at(time) for time in times], 0, 1))


def by_toppra(poses, scaling, spacing):
    constraints = [
        toppra.constraint.JointVelocityConstraint(scaling * LIMITS.velocity),
        toppra.constraint.JointAccelerationConstraint(scaling * LIMITS.acceleration),
    ]
    path = toppra.SplineInterpolator(np.linspace(0, 1, len(poses)), poses)
    planner = toppra.algorithm.TOPPRA(constraints, path, parametrizer="ParametrizeConstAccel")
    plan = planner.compute_trajectory()
    return sampled(plan.duration, spacing, lambda time: [plan(time, order) for order in range(3)])


def by_ruckig(poses, scaling, spacing):
    given, plan = ruckig.InputParameter(6), ruckig.Trajectory(6)
    given.current_position, given.target_position = poses[0], poses[-1]
    given.max_velocity = scaling * LIMITS.velocity
    given.max_acceleration, given.max_jerk = scaling * LIMITS.acceleration, [1e4] * 6
    ruckig.Ruckig(6).calculate(given, plan)
    return sampled(plan.duration, spacing, plan.at_time)


def routes(count):
    return np.random.default_rng(1).uniform(-0.6, 0.6, (count, 3, 6))


@pytest.mark.parametrize("planner", [by_toppra, by_ruckig])
@pytest.mark.parametrize(("scaling", "spacing"), [(1.0, 0.1), (0.9, 0.1), (1.0, 0.01)])
def test_plan_is_run_within_the_limits_on_its_path_and_in_its_time(planner, scaling, spacing):
    for poses in routes(6):
        plan = planner(poses, scaling, spacing)
        trajectory = checked_trajectory(plan, LIMITS, periodic=False, whole=True)
        curve, stretch = trajectory.curve, trajectory.curve.end / plan.times[-1]
        times = np.linspace(0, curve.end, 4000)
        position, velocity, _ = (samples := curve.sample(times)).swapaxes(0, 1)
        assert LIMITS.eased(1.002).violation(samples) is None and 1 <= stretch < 1.011
        assert np.abs(np.diff(velocity, axis=0)).max() < 20.1 * times[1]
        assert np.abs(np.diff(position, axis=0)).max() < 3.01 * times[1]
        quintics = Spline(plan.times, plan.positions, plan.velocities, plan.accelerations)
        assert np.abs(quintics.sample(times / stretch)[:, 0] - position).max() < 0.01
        # The planner has read the pose a little differently.
        present = Reference(poses[0] + 0.0015, REST, REST)
        path = joining(trajectory, 0.0, present, 0.0, LIMITS, EFFORTS)
        assert path.end < curve.end + 0.1


@pytest.mark.parametrize("planner", [by_toppra, by_ruckig])
def test_plan_for_a_faster_arm_is_refused(planner):
    for poses in routes(6):
        with pytest.raises(TrajectoryError, match=r"past its (velocity|acceleration) limit"):
            checked_trajectory(planner(poses, 1.1, 0.1), LIMITS, periodic=False, whole=True)


def test_points_that_hide_their_speed_are_refused():
    still = np.zeros((4, 6))
    for spacing, step in ((0.1, 0.06), (1.0, 2.0)):
        steps = np.outer(np.arange(4), np.eye(6)[0] * step) - np.eye(6)[0] * 1.4 * step
        with pytest.raises(TrajectoryError, match="limit"):
            checked_trajectory(
                waypoints(np.arange(4) * spacing, steps, still, still), LIMITS, False, True
            )


def test_arm_follows_a_plan_at_full_speed():
    loop = Loop()
    loop.run(0.3)
    loop.controller.follow(by_toppra([loop.positions[-1], POSE + 0.6], 1.0, 0.1))
    assert np.abs(loop.run(0.8)).max() < 0.02
    assert 2.9 < loop.peaks(1).max() < 3.03 and 19 < loop.peaks(2).max() < 20.2


@pytest.mark.parametrize("times", [[0.0], [0.0, 0.05], [0.0, 0.2], [0.2]])
def test_goal_at_the_present_pose_takes_its_own_time(times):
    loop = Loop()
    loop.run(0.3)
    controller, here = loop.controller, [loop.positions[-1]] * len(times)
    goal = waypoints(times, here, [REST] * len(times))
    controller.start(controller.plan(goal, periodic=False, whole=True))
    # With no time at all, the error that is left at rest still has to be closed gently.
    loop.run(max(times[-1], 0.03) + STEP)
    assert controller.state is State.HOLDING
