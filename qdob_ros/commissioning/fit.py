"""Finds a joint's apparent inertia and the loop's delay from pulses that all push one way.

While the joint moves, M·q̈(t) = u(t − delay) − θ, where the threshold θ is its friction plus the
load that it lifts. As θ is fitted too, no model of gravity or friction is needed. A joint is
followed from rest until it stops. If that fits badly, a soft support may have flung it off, and
only its flight is fitted, at whatever speed that began.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.commissioning.pulses import Response

LONGEST_DELAY = 30
"""In samples. `qdob identify` looks as far."""

_SUBSTEPS = 4  # to a sample, as a drive's lag is a fraction of one
_THRESHOLDS = 1 - np.geomspace(0.01, 1, 120)  # of the effort; M changes by 4 % from one to the next
_FEWEST = 3  # pulses that must agree; one that meets an obstacle can pass for a lighter joint
_GOOD = 0.01  # RMS misfit, of a pulse's motion; a rigid joint on a firm support stays within it
_PASSABLE = 0.05  # the same, if nothing fits better; a command that is a sample late gives this
_FLIGHT = 0.25  # of the peak; above it the joint counts as clear of its support
_FLIGHT_COUNTS = 100  # in a peak, at least; a flight has one unknown more, and fewer samples
_FLIGHT_SAMPLES = 10  # at least, for the same reason
_ROUNDING = 1 / 8  # counts² of error in a sample; 1/12 on average, and more in a short record
_TINY = np.finfo(float).tiny
_CONFIDENCE = 8.0  # variances of one residual; twice the 95 % of independent ones, as they are not
_WIDEST = 1.8  # highest plausible inertia over the lowest; a wrong torque constant is off by more


@dataclass(frozen=True)
class Fit:
    """What the pulses say."""

    inertia: float
    """Commanded effort over acceleration, in kg·m². A torque that is too high makes it too low."""

    delay: float
    """From a state to its command's effect, in samples, the drive's lag included."""


def fit_pulses(
    responses: Sequence[Response], sign: float, sample_time: float, resolution: float
) -> Fit | None:
    """Return the fit, or None if the pulses do not tell. `resolution` is one count, in rad."""
    thresholds = _THRESHOLDS * max(np.abs(each.effort).max() for each in responses)
    from_rest = [_Pulse(each, sign, sample_time, thresholds, False) for each in responses]
    if fit := _agreed_fit(from_rest, resolution, _GOOD):
        return fit
    resolved = [each for each in responses if each.peak >= _FLIGHT_COUNTS * resolution]
    flights = [_Pulse(each, sign, sample_time, thresholds, True) for each in resolved]
    flights = [each for each in flights if len(each.travel) >= _FLIGHT_SAMPLES]
    return _agreed_fit(flights, resolution, _GOOD) or _agreed_fit(from_rest, resolution, _PASSABLE)


class _Pulse:
    """One pulse at each threshold, with the delay that suits it best: a busy host varies that."""

    def __init__(
        self, response: Response, sign: float, interval: float, thresholds: Array, in_flight: bool
    ) -> None:
        direction = math.copysign(1, response.effort[0])
        self.effort = float(np.abs(response.effort).max())
        travel = sign * direction * response.travel
        first, end = 0, len(travel) - int(travel[::-1].argmax())
        if in_flight:
            first, end = int(np.argmax(travel > _FLIGHT * travel.max())), int(travel.argmax())
            end = max(end, first + 1)

        step = interval / _SUBSTEPS
        ticks = np.rint(response.time[:end] / step).astype(int)
        effort = np.repeat(direction * response.effort[: end - 1], np.diff(ticks))
        momentum = np.cumsum(np.pad(effort - thresholds[:, None], ((0, 0), (1, 0))), axis=1)
        if not in_flight:
            momentum -= np.minimum.accumulate(momentum, axis=1)  # It never runs backwards.
        path = (momentum.cumsum(axis=1) - momentum / 2) * step**2
        delays = np.arange(min(ticks[first or -1], LONGEST_DELAY * _SUBSTEPS) + 1)
        paths, travel = path[:, np.maximum(ticks[first:] - delays[:, None], 0)], travel[first:end]
        self.motion = float(np.sum((travel - travel.mean()) ** 2)) + _TINY

        # A pulse begins anywhere within a count, and a flight at any speed. Both are taken out.
        basis = np.linalg.qr(np.vander(response.time[first:end], 1 + in_flight))[0]
        paths, travel = (each - each @ basis @ basis.T for each in (paths, travel))
        best = (paths @ travel / (np.linalg.norm(paths, axis=2) + _TINY)).argmax(axis=1)
        self.delays = delays[best] / _SUBSTEPS
        self.paths, self.travel = paths[np.arange(len(thresholds)), best], travel


def _agreed_fit(pulses: Sequence[_Pulse], resolution: float, tolerance: float) -> Fit | None:
    """Leave out the pulses that met an obstacle, or had a late command, and fit the rest."""
    kept, efforts = list(pulses), {each.effort for each in pulses}
    # Without its weaker pulses a poor fit would agree with itself, on the wrong threshold.
    while len(kept) >= _FEWEST and {each.effort for each in kept} == efforts:
        fit, misfits = _least_squares(kept, resolution)
        if misfits.max() <= tolerance:
            return fit
        kept.pop(int(misfits.argmax()))
    return None


def _least_squares(pulses: Sequence[_Pulse], resolution: float) -> tuple[Fit | None, Array]:
    """Return the best fit unless others are as plausible, and each pulse's misfit in it."""
    paths = np.hstack([each.paths for each in pulses])
    travel = np.hstack([each.travel for each in pulses])
    gains = paths @ travel / (np.sum(paths**2, axis=1) + _TINY)
    errors = np.array(
        [np.sum((gains[:, None] * each.paths - each.travel) ** 2, axis=1) for each in pulses]
    )
    total = errors.sum(axis=0)
    best = int(total.argmin())
    rounding = np.array([_ROUNDING * resolution**2 * len(each.travel) for each in pulses])
    motion = np.array([each.motion for each in pulses])
    # The first counts of a motion are the least like the model, and a small pulse has little else.
    misfits = np.sqrt(np.maximum(errors[:, best] - rounding, 0) / motion.clip(motion.mean()))
    plausible = gains[total <= total[best] * (1 + _CONFIDENCE / len(travel))]
    if not 0 < plausible.max() <= _WIDEST * plausible.min():
        return None, misfits
    delay = np.median([each.delays[best] for each in pulses])
    return Fit(float(1 / gains[best]), float(delay)), misfits
