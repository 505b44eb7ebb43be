"""Sends a periodic motion as MoveIt Servo would: a short new trajectory on every sample."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.trajectory.checks import checked_trajectory
from qdob_ros.trajectory.reference import ReferencePath

_AHEAD = np.array([0.01, 0.02, 0.03])  # s to each point; Servo's default spacing is 10 ms


class Stream:
    """Each trajectory has positions and velocities, and ends in motion."""

    def __init__(self, motion: Waypoints, controller: JointController) -> None:
        """Raise `TrajectoryError` unless `motion` is one period within the controller's limits."""
        checked = checked_trajectory(motion, controller.setup.limits, periodic=True)
        self._path = ReferencePath(checked.curve, period=checked.period, advance=checked.advance)
        self._controller = controller
        self._refused = False

    def position(self, time: float) -> Array:
        """Return where the motion is in rad, `time` s after its start."""
        return self._path.at(time).position

    def send(self, time: float) -> None:
        """Send what follows the state at `time`, in s. Only the first refusal is a notice."""
        controller = self._controller
        points = self._path.sample(time + _AHEAD)
        try:
            controller.follow(
                Waypoints(controller.config.joints, _AHEAD, points[:, 0], points[:, 1])
            )
        except TrajectoryError as error:
            if not self._refused:
                controller.notices.append(f"The stream was refused at {time:.3f} s: {error}")
            self._refused = True
