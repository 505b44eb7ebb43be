"""Joint angles that put the end effector on a pose, or along a closed path of poses."""

from collections.abc import Callable

import numpy as np
import pinocchio

from qdob_ros.arrays import Array
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.model import RobotModel

_ITERATIONS = 300  # enough for steps of _LARGEST_STEP to cross many turns, and then to converge
_LARGEST_STEP = 0.2  # rad; longer Newton steps leap to other branches
_CONVERGED = 1e-12  # rad of step; accelerations are second differences, which magnify what is left
_REACHED = 1e-6  # m and rad; far above what convergence leaves, and below what an arm resolves
_POSTURE_GAIN = 0.5  # share of the way to the posture in each step, where joints are to spare
_SINGULAR = 1e-9  # of the Jacobian's largest singular value; a smaller one is a lost direction
_DIFFERENCE_STEP = 0.02  # of the points' spacing; short, so that its error is far below theirs
_LARGEST_JUMP = 0.01  # rad that the velocities do not explain; more is a change of branch
_LARGEST_GAP = 1e-5  # rad from the end to the start; ten times _REACHED, so more is no rounding


def solve_pose(
    model: RobotModel,
    pose: Array,
    guess: Array,
    link: str | None = None,
    posture: Array | None = None,
) -> Array:
    """Return the joint angles near `guess` that reach `pose` (x, y, z, roll, pitch, yaw).

    An arm with more than six joints stays as near as it can to `posture` (by default the guess).
    That makes the answer depend on the pose alone, so a closed path gives a closed motion.
    """
    position = np.array(guess, dtype=float)
    posture = position.copy() if posture is None else posture
    wanted_rotation = pinocchio.rpy.rpyToMatrix(*pose[3:].tolist())
    for _ in range(_ITERATIONS):
        translation, rotation = model.placement(position, link)
        miss = np.concatenate(
            [pose[:3] - translation, pinocchio.log3(wanted_rotation @ rotation.T)]
        )
        jacobian = model.jacobian(position, link)
        pull = _POSTURE_GAIN * (posture - position)
        step = pull + np.linalg.lstsq(jacobian, miss - jacobian @ pull, rcond=_SINGULAR)[0]
        length = np.abs(step).max()
        if length < _CONVERGED:
            break
        position += step * min(1.0, _LARGEST_STEP / length)
    if not np.abs(miss).max() < _REACHED:
        values = ", ".join(f"{value:.4g}" for value in pose)
        raise TrajectoryError(
            f"the end effector cannot reach (x, y, z, roll, pitch, yaw) = ({values}). "
            "Lengths are in m and angles in rad. Move the pose into the workspace, "
            "or start from joint angles near it, as a motion file's `guess` does."
        )
    return position


def solve_closed_path(
    model: RobotModel,
    path: Callable[[Array], Array],
    times: Array,
    guess: Array,
    link: str | None = None,
) -> tuple[Array, Array, Array]:
    """Return joint positions, velocities and accelerations along a periodic `path` of poses.

    `times` run from 0 to the period. The arm stays on the branch that `guess` leads to.
    """
    step = _DIFFERENCE_STEP * float(np.diff(times).min())
    poses = np.stack([path(times), path(times - step), path(times + step)], axis=1)
    solved = np.empty((len(times), 3, len(guess)))
    position = guess
    for index, (now, before, after) in enumerate(poses):
        try:
            position = solve_pose(model, now, position, link, guess)
            around = [solve_pose(model, pose, position, link, guess) for pose in (before, after)]
        except TrajectoryError as error:
            raise TrajectoryError(f"at {times[index]:.3g} s {error}") from None
        solved[index] = position, *around
    positions, earlier, later = solved.transpose(1, 0, 2)
    velocities = (later - earlier) / (2 * step)
    _refuse_jumps(model, times, positions, velocities)
    return positions, velocities, (later - 2 * positions + earlier) / step**2


def _refuse_jumps(model: RobotModel, times: Array, positions: Array, velocities: Array) -> None:
    explained = np.diff(times)[:, None] * (velocities[1:] + velocities[:-1]) / 2
    jumps = np.abs(np.diff(positions, axis=0) - explained)
    if jumps.max() > _LARGEST_JUMP:
        index, joint = np.argwhere(jumps > _LARGEST_JUMP)[0]
        raise TrajectoryError(
            f"at {times[index]:.3g} s {model.joints[joint]} would jump, because the path meets a "
            "singularity of the arm. Move the path away from it, or change `guess`."
        )
    gaps = np.abs(positions[-1] - positions[0])
    if gaps.max() > _LARGEST_GAP:
        raise TrajectoryError(
            f"{model.joints[int(gaps.argmax())]} ends {gaps.max():.3g} rad from where it starts, "
            "because the path circles a singularity of the arm. Move the path away from it."
        )
