"""Follows a stream of short trajectories, such as MoveIt Servo sends, within the limits.

The pieces of a stream are no plan: their timing jitters, and their velocity may step. So their
points are joined into one line over time, and the reference pursues a point a little ahead on it.
Where the limits allow, that has no lag at a constant velocity or acceleration.

A new piece replaces whatever lies after its first point. The first must be within reach of the arm,
and each later one within reach of the one before at 8 rad/s, both give or take 0.1 rad, so a jump
is never followed.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array, within
from qdob_ros.errors import StaleTrajectoryError, TrajectoryError
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.effort import (
    HEADROOM_STEPS,
    EffortModel,
    Headroom,
    refusal,
    telling_states,
)
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.path import Path, Reference
from qdob_ros.trajectory.reference import LARGEST_START_GAP, stopping

_LOOK_AHEAD = 0.03  # s; 47 rad/s, so that 1 mrad of jitter asks for only 2 rad/s²
_FEWEST_STEPS = 6  # in the look-ahead, so that the pursuit is well damped at any rate
_SLOPE_TIME = 0.04  # s of the line that give its last velocity, where the sender gives none
_LONGEST_PAUSE = 0.25  # s between two pieces of one stream
_LATE = 1.5  # times the last interval between pieces, after which the next one is overdue
_JITTER = 0.01  # s that are added to that, for a sender without real-time priority
_LONGEST_GUESS = 0.04  # s past the last point, however slow the pieces; bounds the overshoot
_OLDEST = 0.1  # s by which a piece may have ended on its way here
_FASTEST_SENDER = 8.0  # rad/s; a hand can swing a leader arm so fast, and a glitch is faster
_LONGEST_STEP = 0.1  # s between the pieces of the slowest stream
_AT_REST = 1e-6  # rad; below an encoder's count
_WEIGHED_POSES = 12  # of a piece; each costs the model's gravity, between two samples
_KEPT_STEPS = 1024  # more than the feedforward ever looks ahead


class StreamPath(Path):
    """The reference for a stream, worked out step by step as it is asked for.

    When the pieces stop, it brakes and comes to rest on the last point. Times are in s.
    """

    period = None

    def __init__(
        self, present: Reference, now: float, origin: float, limits: Limits, step: float
    ) -> None:
        """Leave `present` at `now`, for a first piece whose time 0 is `origin`."""
        self.origin, self.start, self._end = origin, max(origin, now), math.inf
        self._step, self._began = step, now
        acceleration = 2 * limits.braking
        self._limits = replace(limits, acceleration=acceleration)
        self._fastest, self._hardest = limits.velocity, acceleration
        self._headroom: Headroom | None = None
        self._efforts: EffortModel | None = None
        self._look_ahead = max(_LOOK_AHEAD, _FEWEST_STEPS * step)
        self._steps: deque[Reference] = deque(maxlen=_KEPT_STEPS)
        self._count = 0
        self._position, self._velocity = present.position, present.velocity
        self._times, self._points = [now], [present.position]
        if origin > now:
            halt = stopping(present, now, limits)
            self._times, self._points = [now, origin - 1e-6], [halt.at(halt.end).position] * 2
        self._last_velocity = self._zero = np.zeros_like(present.position)
        self._heard_at = self._offered_at = self._overdue_at = -math.inf

    @property
    def end(self) -> float:
        return self._end

    def extend(
        self, piece: Trajectory, origin: float, now: float, efforts: EffortModel, may_lag: bool
    ) -> bool:
        waits = max(origin, self.start) > now + _LONGEST_PAUSE
        if goes_on := now < self._heard_at + _LONGEST_PAUSE and self._end == math.inf and not waits:
            self.take(piece, origin, now, efforts, may_lag)
        return goes_on

    def take(
        self,
        piece: Trajectory,
        origin: float,
        now: float,
        efforts: EffortModel,
        may_lag: bool = False,
    ) -> None:
        """Go on with `piece`, as hard as `efforts` allow. After a `TrajectoryError` it has not."""
        limits, times = self._limits, origin + piece.curve.times
        interval, self._offered_at = min(now - self._offered_at, _LONGEST_STEP), now
        if now - times[-1] > _OLDEST:
            raise StaleTrajectoryError(
                f"The trajectory ended {now - times[-1]:.3g} s ago. Stamp it with 0 to start now."
            )
        position = self.at(now).position if self._count else self._position
        # The reference may be far behind a sender that is too fast, so that is judged by itself.
        base = self._on_line(now, False) if may_lag else position
        points = piece.shape + limits.whole_turns(base - piece.shape)
        coming = min(int(np.searchsorted(times, now)), len(times) - 1)
        waits = np.maximum(times[coming:] - max(self.start, now), 0)
        lead = _FASTEST_SENDER * limits.scale * (interval + waits - waits[0])[:, None] * may_lag
        self._check_reach(np.abs(points[coming:] - base), waits, lead)
        resting = np.vstack([position, points[coming:]])[:, None] * np.eye(3, 1)
        if overload := efforts.overload(telling_states(resting, limits.scale, _WEIGHED_POSES)):
            raise refusal("On the way into the trajectory", overload, 0.0)
        self._efforts = efforts
        self._extend(times, points, piece.last_velocity, now)

    def _check_reach(self, gaps: Array, waits: Array, lead: Array) -> None:
        """Refuse points that are due after `waits` in s, and over `lead` in rad out of reach."""
        limits, largest = self._limits, LARGEST_START_GAP * self._limits.scale
        for point, joint in np.argwhere(gaps > largest + lead + waits[:, None] * limits.velocity):
            when = f"in {waits[point]:.3g} s" if waits[point] else "at once"
            unit = limits.units(joint).position
            raise TrajectoryError(
                f"The trajectory needs {limits.joints[joint]} {gaps[point, joint]:.3g} {unit} from "
                f"where it is, {when}, and its velocity limit is {limits.velocity[joint]:.4g} "
                f"{unit}/s. Start within {largest[joint]:g} {unit}, or give the point more time."
            )

    def _extend(self, times: Array, points: Array, velocity: Array | None, now: float) -> None:
        """Replace the line from the first of `times` on. `velocity` is the last point's."""
        first = self._heard_at == -math.inf
        if not first and self._times[-1] < now and now > self._overdue_at:
            self._times.append(now)
            self._points.append(self._points[-1])
        kept = slice(
            max(bisect_left(self._times, now - _OLDEST - _SLOPE_TIME) - 1, 0),
            bisect_left(self._times, times[0] - 1e-7),
        )
        self._times = self._times[kept] + times.tolist()
        self._points = self._points[kept] + list(points)
        if velocity is None:
            span = min(_SLOPE_TIME, self._times[-1] - self._times[0])
            earlier = self._on_line(self._times[-1] - span, False)
            velocity = (points[-1] - earlier) / span if span else self._zero
        self._last_velocity = velocity
        if not first:
            # The steps that the feedforward has seen stay, so the next one lies a little ahead.
            ahead = max(self._next_time, now)
            overdue_at = max(ahead + _LATE * (now - self._heard_at) + _JITTER, self._overdue_at)
            self._overdue_at = min(overdue_at, max(ahead, self._times[-1]) + _LONGEST_GUESS)
        self._heard_at = now

    def at(self, time: float) -> Reference:
        """Return the reference at `time`, which must not lie far before the last one asked for."""
        index = max(math.floor((time - self._began) / self._step + 1e-6), 0)
        while self._count <= index and self._end == math.inf:
            self._advance()
        if index >= self._count:
            return Reference(self._position, self._zero, self._zero)
        position, velocity, acceleration = step = self._steps[index - self._count]
        since = time - self._began - index * self._step
        if abs(since) < 1e-9:
            return step
        gained = acceleration * since
        return Reference(
            position + (velocity + gained / 2) * since, velocity + gained, acceleration
        )

    @property
    def _next_time(self) -> float:
        return self._began + self._count * self._step

    def _advance(self) -> None:
        """Add a step of constant acceleration."""
        time, step, ahead = self._next_time, self._step, self._look_ahead
        position, velocity = self._position, self._velocity
        if self._efforts and not self._count % HEADROOM_STEPS:
            self._headroom = self._efforts.headroom(position, velocity)
            self._fastest = np.minimum(self._limits.velocity, self._headroom.fastest)
            self._hardest = np.minimum(self._limits.acceleration, self._headroom.each_alone)
        limits, expected = self._limits, time < self._overdue_at
        most, hard_change = self._hardest, limits.acceleration * step
        target = self._on_line(time, expected)
        error = target - position
        distance = np.abs(error)
        over = time > max(self._times[-1], self._heard_at + _LONGEST_PAUSE, self._overdue_at)
        if over and np.all(distance + np.abs(velocity) * ahead < _AT_REST * limits.scale):
            self._position, self._end = target, time
            return
        # From afar it closes in no faster than it can brake with half of the limit.
        closing = np.copysign(np.minimum(distance / ahead, np.sqrt(most * distance)), error)
        wanted = (self._on_line(time + ahead, expected) - target) / ahead + closing
        wanted = velocity + (wanted - velocity) * (2 * step / ahead)
        change, coasted = most * step, position + velocity * (step / 2)
        room = np.maximum((limits.upper - coasted, coasted - limits.lower), 0)
        up, down = np.sqrt(2 * most * room + change**2) - change
        gained = within(within(wanted, self._fastest) - velocity, hard_change)
        if self._headroom:
            gained *= self._headroom.share(gained / step)
        # Stopping within the range comes before the headroom.
        gained = within(
            np.minimum(np.maximum(gained, -down - velocity), up - velocity), hard_change
        )
        self._steps.append(Reference(position, velocity, gained / step))
        self._count += 1
        self._velocity = velocity + gained
        self._position = coasted + self._velocity * (step / 2)

    def _on_line(self, time: float, expected: bool) -> Array:
        """Return the line at `time`. It goes on past its end while more is `expected`."""
        times, points = self._times, self._points
        after = bisect_right(times, time)
        if after == len(times):
            return points[-1] + self._last_velocity * (time - times[-1]) if expected else points[-1]
        if after == 0:
            return points[0]
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return points[after - 1] + (points[after] - points[after - 1]) * share
