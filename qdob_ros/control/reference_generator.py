"""Where the arm should be at each sample, from one motion to the next."""

import math
from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.learning.profile import same_path
from qdob_ros.control.pd import PseudoDerivative
from qdob_ros.control.plan import Plan
from qdob_ros.control.state import State
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.checks import Piece
from qdob_ros.trajectory.limits import UNREST, Limits
from qdob_ros.trajectory.reference import Reference, ReferencePath, holding, joining, stopping
from qdob_ros.trajectory.stream import StreamPath

_ON_TIME = 1e-10  # s; below the stamps' resolution, so only rounding

AnyPath = ReferencePath | StreamPath


class ReferenceGenerator:
    """Holds a pose until it is given a path. Times are the controller's, in s."""

    def __init__(self, config: ControllerConfig, position: Array, time: float) -> None:
        self._config = config
        self.state = State.HOLDING
        self.path: AnyPath = holding(position)
        self.plan: Plan | None = None
        """The trajectory that runs or is waited for."""
        self.reference = self._expected = self.path.at(time)
        self._expected_time = time
        self._acceleration: _AccelerationFilter | None = None
        self.jumped = self._jumping = False
        """Whether the newest reference does not follow from the one before."""

    def step(self, time: float, elapsed: float) -> Reference:
        """Return the reference for a state at `time`, `elapsed` s after the last."""
        self.jumped, self._jumping = self._jumping, False
        lateness = time - self._expected_time
        reference = self._expected
        if abs(lateness) > self._config.sample_time / 4:
            reference = self.path.at(time)
        elif abs(lateness) >= _ON_TIME:
            position, velocity, acceleration = reference
            reference = Reference(position + velocity * lateness, velocity, acceleration)
        if self._acceleration:
            filtered = self._acceleration.step(reference.position, elapsed)
            reference = Reference(reference.position, reference.velocity, filtered)
        self.reference = reference
        return reference

    def expect(self, time: float) -> None:
        """Work out the reference for the next state, which is due at `time`."""
        self._expected, self._expected_time = self.path.at(time), time

    def preview(self, time: float) -> Reference:
        """Return the reference at a `time` that lies a few samples ahead."""
        ahead = self.path.at(time)
        if self._acceleration:
            return Reference(ahead.position, ahead.velocity, self.reference.acceleration)
        return ahead

    def way_into(
        self, plan: Plan, origin: float, now: float, limits: Limits
    ) -> tuple[AnyPath, bool]:
        """Return the path into `plan`, and whether that only goes on with the present motion.

        A periodic motion that comes again, at any speed, is joined at the present phase. A piece
        of a stream is added to the stream that runs, if one does.
        """
        new, path, goes_on = plan.trajectory, self.path, False
        if isinstance(new, Piece):
            stream = self._stream_with(new, plan, origin, now, limits)
            return stream, stream is path
        present = self.plan.trajectory if self.plan and self.state is State.CYCLING else None
        again = present and origin <= now and same_path(present.shape, new.shape)
        if again and present and new.period and isinstance(path, ReferencePath):
            origin = now - path.phase(now) * new.period
            goes_on = new.period == present.period and plan.config is plan.basis
            if goes_on and now < path.blended and new.curve.same_as(present.curve):
                # A way in that began again with each copy would never arrive.
                return path, True
        leaving = path.at(now)
        if origin == now and not (new.period or leaving.velocity.any()):
            moves = np.abs(new.shape - leaving.position) > UNREST * limits.scale
            origin += self._head_start * moves.any()
        if isinstance(path, StreamPath) or not path.curve.smooth:
            # Their acceleration is of the moment, and a blend that went on with it would swing out.
            leaving = leaving._replace(acceleration=np.zeros_like(leaving.position))
        return joining(new, origin, leaving, now, limits, plan.efforts), goes_on

    def follow(self, path: AnyPath, state: State, plan: Plan | None) -> None:
        """Follow `path` from the next state on."""
        self.path, self.state, self.plan, self._expected_time = path, state, plan, math.inf
        if isinstance(path, StreamPath) or path.curve.smooth:
            self._acceleration = None
        elif not self._acceleration:
            cutoff = self._config.gains.derivative_cutoff
            self._acceleration = _AccelerationFilter(cutoff, self.reference)

    def stop(self, now: float, limits: Limits) -> None:
        """Slow down and hold."""
        efforts = self.plan.efforts if self.plan else None
        self.follow(stopping(self.path.at(now), now, limits, efforts), State.STOPPING, None)

    def stop_at(self, joints: Mask, position: Array, now: float, limits: Limits) -> None:
        """Hold `joints` at `position` from the next state on, and slow the others down."""
        present, velocity, acceleration = self.path.at(now)
        halted = Reference(np.where(joints, position, present), velocity * ~joints, acceleration)
        self.follow(stopping(halted, now, limits), State.STOPPING, None)
        self._jumping = True

    def shift(self, offset: Array) -> None:
        """Move the path of a stop by a small `offset` in rad."""
        if isinstance(path := self.path, ReferencePath):
            rows = np.eye(3, 1) * offset
            self.path = replace(path, turns=rows if path.turns is None else path.turns + rows)

    def advance(self, now: float) -> bool:
        """Tell whether a motion has just begun or ended."""
        early = 0.0 if self.path.period else self._head_start + _ON_TIME
        if self.state is State.WAITING and now + early >= self.path.start:
            self.state = State.CYCLING if self.path.period else State.MOVING
        elif self.state in (State.MOVING, State.STOPPING) and now >= self.path.end:
            self.state, self.plan = State.HOLDING, None
        else:
            return False
        return True

    def retune(self, config: ControllerConfig) -> None:
        """Take new parameters for the motions to come."""
        self._config = config

    @property
    def _head_start(self) -> float:
        """How long in s the effort for a move is sent before its reference sets off.

        Without it the effort comes late by the loop's delay, which no learning can make up for.
        """
        config = self._config
        return (config.loop_delay + 2) * config.sample_time * config.learns_moves

    def _stream_with(
        self, piece: Piece, plan: Plan, origin: float, now: float, limits: Limits
    ) -> StreamPath:
        stream, present = self.path, self.path.at(now)
        if not (isinstance(stream, StreamPath) and stream.goes_on(origin, now)):
            stream = StreamPath(present, now, origin, limits, self._config.sample_time)
        stream.take(piece, origin, now, plan.efforts)
        return stream


class _AccelerationFilter:
    """G²·s²/(s + G)²: the paper's acceleration, for a reference that has no exact one."""

    def __init__(self, cutoff: Array, previous: Reference) -> None:
        self._velocity, self._acceleration = PseudoDerivative(cutoff), PseudoDerivative(cutoff)
        self._velocity.start(previous.position, previous.velocity)
        self._acceleration.start(previous.velocity, previous.acceleration)

    def step(self, position: Array, elapsed: float) -> Array:
        """Return the acceleration in rad/s², `elapsed` s after the last sample."""
        return self._acceleration.step(self._velocity.step(position, elapsed), elapsed)
