"""Decides how the reference gets from what it does now into a new trajectory."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.trajectory.checks import Trajectory, slowed
from qdob_ros.trajectory.fitting import slowed_to_fit
from qdob_ros.trajectory.limits import UNREST, Limits
from qdob_ros.trajectory.path import Path, Reference
from qdob_ros.trajectory.plan import Plan
from qdob_ros.trajectory.reference import joining
from qdob_ros.trajectory.state import State
from qdob_ros.trajectory.stream import StreamPath


class Present(NamedTuple):
    """What the reference does. The fields are as in `ReferenceGenerator`."""

    time: float
    path: Path
    state: State
    trajectory: Trajectory | None
    speed: float
    factor: float

    def at_factor(self, reference: Reference) -> Reference:
        """Return the same real motion, for a clock that is no slower than the speed factor.

        A path has a velocity where the arm is paused on it, and the next must not begin with that.
        """
        share = self.speed / max(self.speed, self.factor) if self.speed else 0.0
        return reference if share == 1 else Reference(*slowed(np.array(reference), share))


class WayIn(NamedTuple):
    """The path that leads into a plan."""

    plan: Plan
    path: Path

    goes_on: bool = False
    """Whether it only goes on with the motion that runs."""

    at_factor: bool = False
    """Whether it needs the clock at the speed factor from the start."""

    pace: float = 1.0
    """The factor by which the trajectory has been slowed to fit the limits."""


def way_into(plan: Plan, origin: float, present: Present, limits: Limits) -> WayIn:
    """Return the way into `plan`, whose time 0 is `origin`. Raises `TrajectoryError`.

    The motion that runs goes on until then. A periodic motion that comes again, at any speed, is
    joined at the present phase. A piece of a stream is added to the stream that runs, if one does.
    """
    new, path, now, efforts = plan.trajectory, present.path, present.time, plan.setup.efforts
    stopped, lags = present.state is State.STOPPING, present.speed < present.factor
    if new.streamed:
        # Behind a low speed factor, the lag would grow without a bound.
        if not stopped and path.extend(new, origin, now, efforts, may_lag=present.factor == 1):
            return WayIn(plan, path, goes_on=True)
        step = plan.setup.config.sample_time
        stream = StreamPath(present.at_factor(path.at(now)), now, origin, limits, step)
        stream.take(new, origin, now, efforts)
        return WayIn(plan, stream, at_factor=lags)
    leaving = path.until(now, now).leaving(now)
    old = present.trajectory if present.state is State.CYCLING else None
    if old and new.period and origin <= now and old.same_path(new):
        goes_on = new.period == old.period and plan.setup is plan.basis
        # A way in that began again with each copy would never arrive.
        if not (goes_on and now < path.blended and new.curve.same_as(old.curve)):
            path = joining(new, now - path.phase(now) * new.period, leaving, now, limits, efforts)
        return WayIn(plan, path, goes_on)
    running = None
    if origin > now and not stopped and path.is_fixed_from(math.inf):
        running, lags = path.until(now, origin - 1e-9), False
    leaving = present.at_factor(leaving)
    if origin == now and not (new.period or leaving.velocity.any()):
        moves = np.abs(new.shape - leaving.position) > UNREST * limits.scale
        origin += head_start(plan) * moves.any()

    def at_pace(pace: float) -> Path:
        return joining(new.slowed(pace), origin, leaving, now, limits, efforts, running)

    path, pace = slowed_to_fit(at_pace, plan.setup.config.slow_to_fit and not new.period, new.pace)
    return WayIn(plan, path, at_factor=lags, pace=pace * new.pace)


def head_start(plan: Plan) -> float:
    """Return how long in s the effort for a move is sent before its reference sets off.

    Without it the effort comes late by the loop's delay, which no learning can make up for.
    """
    config = plan.setup.config
    return (config.loop_delay + 2) * config.sample_time * config.learns_moves
