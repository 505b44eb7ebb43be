"""Finds the period of a signal: the shortest shift after which it looks like itself.

This is the normalised difference function of de Cheveigné and Kawahara's YIN, with gaps left
out. Unlike the peak of a spectrum, it is right when the fundamental is weak or absent.
"""

from dataclasses import dataclass

import numpy as np

from qdob_ros.analysis.sampling import BRIDGED, interpolate, sample_time_of
from qdob_ros.arrays import Array, Mask

FEWEST_SAMPLES = 8  # in a period; that leaves three harmonics below the Nyquist frequency

_TURNING = 3 * np.pi  # rad; the two periods that it takes have two turns at least
_MOST_POINTS = 1 << 20  # samples, 35 minutes at 500 Hz; bounds the memory of the transforms
_FIT_POINTS = 4001  # times at which two periods are compared; bounds the cost on a long log
_GOOD_MISMATCH = 0.02  # 98 % repeats, so no start-up transient is left to pass over
_LONGEST_LAG = 0.505  # of the signal; two periods must fit, and a dip needs its far side
_LONGEST_MULTIPLE = 0.75  # of the signal; at longer lags too little overlaps to refine on
_FEWEST_PAIRS = 0.05  # of the samples; where gaps leave fewer, the difference is chance
_SHALLOWEST_DIP = 0.6  # of the mean difference; noise alone stays near 1
_CHANCE_DIP = 0.005  # times the periods squared, as drifting noise repeats by chance over a few
_PERFECT_DIP = 0.01  # added to a depth, so that a channel without noise has a finite weight
_DIP_SCATTER = 0.25  # of a depth; noise makes the dips at a period's multiples differ this much
_DIP_ROUNDING = 2e-4  # of the mean difference; without noise, dips differ by where samples fall
_DIP_WIDTH = 1.25  # ratio of lags; noise breaks one broad dip into many small ones
_USUAL_MISFIT = 0.4  # quantile; it stays among the times that repeat even if half do not
_IDLE = 0.01  # of the largest range; such a channel holds a ten-thousandth of the mean square
_RESTING = 0.03  # of the largest range; room for an encoder's noise and a joint that creeps
_BRIEF_REST = 0.05  # of the signal; so short a rest does not bias the period
_STEADY_ADVANCE = 0.55  # of the range, from the first third to the last; a ramp has 0.67, waves 0.4
_MOST_PARTS = 12  # the largest multiple of the period that a transient is taken to cause
_NEARLY_GONE = 0.2  # mismatch in the last third; with more, the transient is still the signal
_DYING = 1.5  # ratio of the mismatch in one third to that in the next; noise keeps it near 1
_MOST_VARIANCE_POINTS = 100_003  # bounds the cost on a long log


@dataclass(frozen=True)
class FoundPeriod:
    """A period that was found in a signal."""

    length: float
    """L, in s."""

    mismatch: float
    """Mean over the channels that move: 0 if they repeat exactly, and about 1 for noise."""


def find_period(time: Array, values: Array) -> FoundPeriod | None:
    """Return the period of `values` (samples by channels), or None if there is none.

    It takes two periods or more. A start-up transient is passed over.
    """
    busy = ~idle_channels(values)
    found = _search_past_transient(time, values if busy.all() else values[:, busy])
    if found is None and not busy.all():
        return _search_past_transient(time, values)
    return found


def idle_channels(values: Array) -> Mask:
    """Return the channels that hardly move beside the others, such as parked joints."""
    ranges = np.ptp(values, axis=0) if len(values) else np.zeros(values.shape[1])
    return np.asarray(ranges < _IDLE * ranges.max(initial=0))


def active_part(values: Array) -> slice:
    """Return the samples between the rests at the start and at the end, which may be noisy."""
    band = _RESTING * np.ptp(values, axis=0).max()
    first, last = (
        np.flatnonzero((np.abs(values - values[end]) > band).any(axis=1)) for end in (0, -1)
    )
    if not (len(first) and len(last)):
        return slice(0, len(values))
    # A motion that only dwells at its ends must keep its two whole periods.
    brief = _BRIEF_REST * len(values)
    stop = last[-1] + 1 if len(values) - last[-1] > brief else len(values)
    return slice(first[0] if first[0] > brief else 0, stop)


def turning_channels(angles: Array) -> Mask:
    """Return the channels that turn on and on, as a spindle does."""
    third = max(len(angles) // 3, 1)
    advance = np.abs(angles[-third:].mean(axis=0) - angles[:third].mean(axis=0))
    ranges = np.ptp(angles, axis=0)
    return np.asarray((ranges > _TURNING) & (advance > _STEADY_ADVANCE * ranges))


def on_the_circle(angles: Array) -> Array:
    """Return angles in rad, or their sine for a joint that turns on and on, so that it repeats."""
    turning = np.abs(angles[-1:] - angles[:1]) > _TURNING
    return np.where(turning, np.sin(angles), angles) if turning.any() else angles


def moving_part(values: Array) -> slice:
    """Return the samples between the first and the last change of `values`."""
    changes = np.flatnonzero(np.any(values[1:] != values[:-1], axis=1))
    return slice(changes[0], changes[-1] + 2) if len(changes) else slice(0, 0)


def _search_past_transient(time: Array, values: Array) -> FoundPeriod | None:
    best = None
    for share in (1, 1 / 2, 1 / 3):
        tail = slice(-min(int(share * len(time)), _MOST_POINTS), None)
        found = (
            _search(time[tail], values[tail]) if len(time) * share > 2 * FEWEST_SAMPLES else None
        )
        if found is not None and (best is None or found.mismatch < best.mismatch / 2):
            best = found
        if best is not None and best.mismatch < _GOOD_MISMATCH:
            break
    return best and _without_dying_part(time, values, best)


def _without_dying_part(time: Array, values: Array, found: FoundPeriod) -> FoundPeriod:
    """Return a fraction of the period, if all that does not repeat with it is dying away.

    A ringing at 1.25 Hz on a motion of 1 s repeats after 4 s, but only for as long as it lasts.
    """
    step = sample_time_of(time)
    thirds = [slice(len(time) * n // 3, len(time) * (n + 1) // 3) for n in range(3)]
    last = time[thirds[-1]], values[thirds[-1]]
    for parts in range(_MOST_PARTS, 1, -1):
        lag = found.length / parts
        if not FEWEST_SAMPLES * step <= lag <= (last[0][-1] - last[0][0]) / 2:
            continue
        late = _mismatch(*last, lag, step)
        if late < min(_NEARLY_GONE, _mismatch(*last, lag / 2, step) / 2):
            early, middle = (_mismatch(time[x], values[x], lag, step) for x in thirds[:2])
            if early > _DYING * middle and middle > _DYING * late:
                return FoundPeriod(_polish(*last, lag, step), late)
    return found


def _mismatch(time: Array, values: Array, lag: float, step: float) -> float:
    """Return `FoundPeriod.mismatch` for a lag in s. It is infinite if gaps hide it."""
    at = np.linspace(time[0], time[-1] - lag, _FIT_POINTS)
    early, early_measured = interpolate(time, values, at, BRIDGED * step)
    late, late_measured = interpolate(time, values, at + lag, BRIDGED * step)
    variance = values[:: len(values) // _MOST_VARIANCE_POINTS + 1].var(axis=0)
    moving = variance > 0
    squares = ((late - early) ** 2)[early_measured & late_measured][:, moving]
    return float(np.mean(squares / (2 * variance[moving]))) if squares.size else np.inf


def _search(time: Array, values: Array) -> FoundPeriod | None:
    values = values[:, np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0) + 1e-100]
    step = sample_time_of(time)
    grid = np.arange(time[0], time[-1] + step / 2, step)
    if values.shape[1] == 0 or len(grid) < 2 * FEWEST_SAMPLES + 1:
        return None
    even, measured = interpolate(time, values, grid, BRIDGED * step)
    longest = int(_LONGEST_LAG * len(grid)) + 2

    # A channel counts by how well it repeats, so an idle joint's noise cannot hide the others.
    difference = np.zeros(int(_LONGEST_MULTIPLE * len(grid)))
    weights = np.zeros(values.shape[1])
    for channel in range(values.shape[1]):
        own = _difference(even[:, channel], measured)[: len(difference)]
        dip = _first_deep_dip(own[:longest], len(grid))
        if dip is not None:
            weights[channel] = 1 / (dip[1] + _PERFECT_DIP)
            difference += weights[channel] * own
    dip = _first_deep_dip(difference[:longest], len(grid)) if weights.any() else None
    if dip is None:
        return None
    lag = _refine(difference, dip[0])
    repeating = values[:, weights > 0]
    scale = np.sqrt(weights[weights > 0]) / repeating.std(axis=0)
    length = _polish(time, repeating * scale, lag * step, step)
    mismatch = _mismatch(time, values, length, step)
    return FoundPeriod(length, mismatch) if mismatch < np.inf else None


def _difference(signal: Array, measured: Mask) -> Array:
    """Return the mean of (x(t + lag) − x(t))² over twice the variance, for every lag."""
    centred = np.where(measured, signal - signal[measured].mean(), 0.0)
    size = 1 << (2 * len(signal) - 1).bit_length()
    present, plain, squared = (np.fft.rfft(x, size) for x in (measured * 1.0, centred, centred**2))
    total = np.fft.irfft(2 * (squared * present.conj()).real - 2 * np.abs(plain) ** 2, size)
    pairs = np.fft.irfft(np.abs(present) ** 2, size)[: len(signal)]
    variance = max(float(np.mean(centred[measured] ** 2)), 1e-300)
    result = np.maximum(total[: len(signal)], 0) / np.maximum(pairs, 1) / (2 * variance)
    return np.where(pairs > _FEWEST_PAIRS * pairs[0], result, 1.0)


def _first_deep_dip(difference: Array, points: int) -> tuple[float, float] | None:
    """Return the lag and the depth of the first dip that is about as deep as any."""
    lags = np.arange(2, len(difference) - 1)
    before, at, after = difference[lags - 1], difference[lags], difference[lags + 1]
    dips = (at < before) & (at <= after)
    lags, before, at, after = lags[dips], before[dips], at[dips], after[dips]
    shifts = (before - after) / (2 * (before - 2 * at + after))
    level = np.cumsum(difference)[lags] / lags
    depths = np.maximum(at - (before - after) * shifts / 4, 0) / np.maximum(level, 1e-300)
    credible = depths < np.minimum(_SHALLOWEST_DIP, _CHANCE_DIP * (points / lags) ** 2)
    if not credible.any():
        return None
    deepest = depths[credible].min()
    as_deep = deepest + _DIP_SCATTER * deepest * (1 - deepest) + _DIP_ROUNDING
    close = np.flatnonzero(credible & (depths <= as_deep))
    close = close[lags[close] < _DIP_WIDTH * lags[close[0]]]
    chosen = close[np.argmin(depths[close])]
    return float(lags[chosen] + shifts[chosen]), float(depths[chosen])


def _refine(difference: Array, lag: float) -> float:
    """Sharpen `lag` on the dips at its multiples, where an error of one sample counts less."""
    multiple = 1
    while (most := int(len(difference) / lag - 0.15)) > multiple:
        multiple = min(2 * multiple, most)
        reach = max(int(lag / 8), 1)
        first = round(multiple * lag) - reach
        window = difference[first : first + 2 * reach + 1]
        lag = (first + int(np.argmin(window))) / multiple
    return lag


def _polish(time: Array, values: Array, period: float, step: float) -> float:
    """Fit the period between the samples, with little weight on stretches that do not repeat."""
    span = time[-1] - time[0]
    multiple = max(int(span / period / 2), 1)
    shift = multiple * period
    at = np.linspace(time[0] + step, time[-1] - shift - step, min(len(time), _FIT_POINTS))
    reach = max(step, period / 200)

    def sample(when: Array) -> tuple[Array, Mask]:
        return interpolate(time, values, when, BRIDGED * step)

    early, early_measured = sample(at)
    early_slope = (sample(at + reach)[0] - sample(at - reach)[0]) / (2 * reach)
    for _ in range(10):
        late, late_measured = sample(at + shift)
        late_slope = (sample(at + shift + reach)[0] - sample(at + shift - reach)[0]) / (2 * reach)
        misfit = np.sum((late - early) ** 2, axis=1)
        usual = 4 * np.quantile(misfit, _USUAL_MISFIT) + 1e-300
        weight = (early_measured & late_measured) * (usual / (usual + misfit)) ** 2
        # The two slopes have independent noise, so their product has none on average.
        curvature = weight @ np.sum(early_slope * late_slope, axis=1)
        if curvature <= 0:
            break
        gradient = weight @ np.sum((late - early) * (early_slope + late_slope), axis=1) / 2
        change = float(np.clip(gradient / curvature, -reach, reach))
        shift -= change
        if abs(change) < 1e-7 * step:
            break
    return float(shift / multiple)
