"""Follows one goal by the joint states: records its run, and judges it by the user's tolerances."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.corrector.measurement import unwrapped
from qdob_ros.corrector.sent_goal import SentGoal
from qdob_ros.nodes.common.goal import Result, Tolerances, Verdict, excess_text
from qdob_ros.nodes.corrector.feed import ArmSample
from qdob_ros.store.shape import SETTLING
from qdob_ros.trajectory.limits import Limits

_LONGEST_LAG = 0.35  # s by which the arm may follow its command, with the goal's start
_OVERDUE = 5.0  # s after the goal's end; a run that goes on was paused, and is no longer recorded
_PATH_STEP = 0.005  # s between the points of the path that the arm is compared with


class Follower:
    """Times are in s on the states' clock, from the moment at which the goal was sent."""

    def __init__(
        self, goal: SentGoal, tolerances: Tolerances, limits: Limits, delay: float, sent_ns: int
    ) -> None:
        """`delay` is that of a goal with a later stamp. `sent_ns` is 0 if no state has come."""
        self.goal, self._tolerances, self._limits = goal, tolerances, limits
        self._sent_ns, self._delay = sent_ns, delay
        self._times: list[float] = []
        self._positions: list[Array] = []
        self._time = self._passed = 0.0
        self._ended_at = math.inf
        self.elapsed = -delay
        """The goal's own time, which the slider slows."""
        self.slowed = False
        self.position = goal.curve.at(0.0)[0]
        """The newest, in rad and on the goal's turn."""
        self.velocity = 0 * self.position

    @property
    def ended(self) -> bool:
        """Whether the arm has run the goal."""
        return self._ended_at < math.inf

    @property
    def settled(self) -> bool:
        """Whether all states have come that the run is learned from."""
        return self._time > max(
            self._ended_at, self._delay + self.goal.curve.end + SETTLING + _LONGEST_LAG
        )

    def take(self, samples: list[ArmSample], speed: float) -> tuple[Array, Array]:
        """Take states at a slider's `speed`. Return the goal's time and the position of each."""
        self._sent_ns = self._sent_ns or samples[0].stamp_ns
        times = np.array([sample.stamp_ns - self._sent_ns for sample in samples]) / 1e9
        positions = unwrapped(np.array([x.position for x in samples]), self.position, self._limits)
        elapsed = self.elapsed + (times - self._time).clip(0) * (speed if self.elapsed >= 0 else 1)
        self.slowed |= speed < 1 and not self.ended
        if times[-1] > self._time:
            self.velocity = (positions[-1] - self.position) / (times[-1] - self._time)
        self._time, self.elapsed, self.position = times[-1], float(elapsed[-1]), positions[-1]
        if self._time < self._delay + self.goal.curve.end + _OVERDUE:
            self._times += times.tolist()
            self._positions += list(positions)
        return elapsed, positions

    def end(self) -> None:
        """Note that the arm has run the goal."""
        self._ended_at = self._time
        self.slowed |= self._time >= self._delay + self.goal.curve.end + _OVERDUE

    def states(self) -> tuple[Array, Array]:
        """Return the times and the positions so far."""
        return np.array(self._times) - self._delay, np.array(self._positions)

    def off_path(self) -> Verdict | None:
        """Judge by the distance from the path, as the arm's own time is not known."""
        tolerance = self._tolerances.path[0]
        if not np.isfinite(tolerance).any() or self.elapsed < 0:
            return None
        # It has got no farther than at full speed.
        last = min(self._time - self._delay + _LONGEST_LAG, self.goal.curve.end)
        times = np.arange(self._passed - _LONGEST_LAG, last + _PATH_STEP, _PATH_STEP)
        position, velocity, _ = self.goal.curve.sample(times).swapaxes(0, 1)
        errors = (np.abs(position - self.position) - np.abs(velocity) * _PATH_STEP / 2).clip(0)
        shares = (errors / tolerance).max(axis=1)
        if (within := np.flatnonzero(shares <= 1)).size:
            self._passed = min(max(self._passed, times[within[0]]), last)
            return None
        return self._excess(
            Result.PATH_TOLERANCE_VIOLATED, "On the path", errors[shares.argmin()], tolerance
        )

    def at_goal(self, verdict: Verdict) -> Verdict | None:
        """Return the arm's `verdict` of success once the user's goal is reached, or a failure."""
        curve, tolerance = self.goal.curve, np.nan_to_num(self._tolerances.goal[0], nan=math.inf)
        errors = np.abs(curve.at(curve.end)[0] - self.position)
        if np.all(errors <= tolerance):
            return verdict
        if self._time < self._ended_at + self._tolerances.goal_time:
            return None
        return self._excess(Result.GOAL_TOLERANCE_VIOLATED, "At the goal", errors, tolerance)

    def _excess(self, code: int, place: str, errors: Array, tolerance: Array) -> Verdict:
        joint = int((errors / tolerance).argmax())
        return Verdict(
            code, f"{place}, {excess_text(self._limits, joint, 0, errors[joint], tolerance[joint])}"
        )
