"""A stand-in for MotoROS2's action, with the refusals and the error codes that its source has.

Like the real one, it accepts a goal that it refuses and aborts it at once, so that it can say why.
Its joint states are best effort, and stamped by a clock of its own.
"""

from dataclasses import replace

import numpy as np
from rclpy.qos import qos_profile_sensor_data

from qdob_ros.nodes.common.goal import Result, Verdict
from qdob_ros.nodes.common.goal_server import Answer, Feedback, Outcome
from qdob_ros.nodes.common.messages import to_nanoseconds, to_waypoints
from qdob_ros.nodes.simulator.position_driver import PositionDriver

ACTION = "follow_joint_trajectory"
PULSE = 1e-5  # rad; a Motoman's joints have from 5 to 30 µrad
MOST_POINTS, VANISHING_POINTS = 200, 250  # The second no longer fits into its link's buffer.

SERVO_OFF = 106
TOO_SMALL, TOO_BIG, IN_MOTION, WRONG_START, TOO_FAST, UNKNOWN_JOINT = range(201, 207)
INCOMPLETE, INVALID_TIME, WRONG_MODE, BACKWARD_TIME, POSITIONS, VELOCITIES = range(207, 213)
MOVING_END, DUPLICATE_JOINT = 213, 215
CANCELLED, OFF_GOAL, OFF_TIME, ALARM, UNREAD_TOLERANCE = range(300, 305)


def code(own):
    """Return the action's error code for one of MotoROS2's own."""
    at_goal = own >= CANCELLED and own != ALARM
    return (Result.GOAL_TOLERANCE_VIOLATED if at_goal else Result.INVALID_GOAL) * 100_000 - own


class MotoRos2(PositionDriver):
    def __init__(self, node, arm, pace=1.0):
        super().__init__(node, arm, ACTION, pace, qos_profile_sensor_data)
        self.servo_on = self.trajectory_mode = True
        self.received, self.refusals = [], []
        """Each goal's points as they came, and the own codes of the refusals."""
        self._goal = self._began = None
        self._recent = [arm.command] * 2

    def alarm(self):
        self.arm.cancel()
        self._fail(ALARM)

    def _on_request(self, request, message):
        if message is None:
            self.server.hear(Answer(request.number, True))
            self.arm.cancel()
            self._fail(CANCELLED)
            return
        if len(message.trajectory.points) > VANISHING_POINTS:
            return
        self.server.hear(Answer(request.number, True))
        if refusal := self._refusal(message.trajectory):
            self.refusals.append(refusal)
            self.server.hear(Outcome(request.number, Verdict(code(refusal), f"Refusal {refusal}")))
            return
        self.received.append(given := to_waypoints(message.trajectory))
        times = _milliseconds(message.trajectory) / 1e3
        self.arm.send(replace(given, times=times - times[0], accelerations=None))
        self._running, self._goal, self._began = request.number, message, self.arm.time

    def _refusal(self, trajectory):
        names, points, joints = trajectory.joint_names, trajectory.points, self.arm.arm.joints
        times = _milliseconds(trajectory)

        def of(point, field):
            return np.array([getattr(point, field)[names.index(joint)] for joint in joints])

        limit = self.arm.arm.description.velocity_limit
        rules = (
            (TOO_BIG, lambda: len(points) > MOST_POINTS),
            (SERVO_OFF, lambda: not self.servo_on),
            (WRONG_MODE, lambda: not self.trajectory_mode),
            (TOO_SMALL, lambda: len(points) < 2),
            (IN_MOTION, lambda: self.arm.busy),
            (INCOMPLETE, lambda: len(names) != len(joints)),
            (POSITIONS, lambda: any(len(x.positions) != len(joints) for x in points)),
            (VELOCITIES, lambda: any(len(x.velocities) != len(joints) for x in points)),
            (DUPLICATE_JOINT, lambda: len(set(names)) < len(names)),
            (UNKNOWN_JOINT, lambda: set(names) != set(joints)),
            (INVALID_TIME, lambda: times[0] < 0 or times[1:].min() <= 0),
            (BACKWARD_TIME, lambda: np.diff(times).min() < 0),
            (MOVING_END, lambda: np.abs(points[-1].velocities).max() > 1e-6),
            (
                WRONG_START,
                lambda: np.abs(of(points[0], "positions") - self.arm.command).max() > 30 * PULSE,
            ),
            (TOO_FAST, lambda: any(np.any(np.abs(of(x, "velocities")) > limit) for x in points)),
        )
        return next((own for own, broken in rules if broken()), None)

    def _publish(self, sample):
        super()._publish(sample)
        self._recent = [self._recent[-1], sample.position]

    def _advance(self):
        super()._advance()
        if self._running:  # Its `desired` is the position and one increment, not the reference.
            actual, none = self._recent[-1].tolist(), []
            rows = [[actual, none], [actual, none], [[0.0] * len(actual), none]]
            self.server.hear(
                Feedback(self._running, to_nanoseconds(self._state.header.stamp), 0.0, rows)
            )

    def _arrive(self):
        goal, joints = self._goal, self.arm.arm.joints
        if np.abs(self._recent[1] - self._recent[0]).max() > 0.01 * self.arm.sample_time:
            return
        given = {each.name: each.position for each in goal.goal_tolerance}
        tolerance = np.array([given.get(joint) or 0.01 for joint in joints])
        off = (np.abs(self.arm.command - self._recent[1]) > tolerance) & (tolerance > 0)
        allowed = to_nanoseconds(goal.goal_time_tolerance) / 1e9 or 0.5
        if len(given) < len(goal.goal_tolerance):
            self._fail(UNREAD_TOLERANCE)
        elif off.any():
            self._fail(OFF_GOAL)
        elif abs(self.arm.time - self._began - self.received[-1].times[-1]) > allowed:
            self._fail(OFF_TIME)
        else:
            self._end(Verdict(Result.SUCCESSFUL, "Done."))

    def _fail(self, own):
        self._end(Verdict(code(own), f"Failure {own}"))


def _milliseconds(trajectory):
    return np.array([to_nanoseconds(x.time_from_start) // 10**6 for x in trajectory.points])
