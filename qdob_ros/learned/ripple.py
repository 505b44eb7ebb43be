"""A gear's ripple: a wave of torque over the joint's angle.

A joint's is five numbers: the waves in one turn, the amplitude in N·m, the phase, and the centre
and the RMS spread of the angles at which it was seen. Far from those it fades, as a small error
in the number of waves would turn its sign there.
"""

import math

import numpy as np

from qdob_ros.arrays import Array

_ANGLES = 2048  # in one turn; eight to the shortest wave
_WAVES = (6, 256)  # in one turn; two to a turn of a motor at 1:128
_FADING = 25.0  # times the spread², which leaves 0.94 at the edge of what was seen
_MOST_PASSES = 4.0  # over one angle that are averaged; later ones push the first out
_STEP = math.tau / _ANGLES
_GRID = np.linspace(0, math.tau, _ANGLES, endpoint=False, dtype=float)
_CIRCLE = np.exp(1j * _GRID)
_SHORTNESS = np.sqrt(np.arange(*_WAVES))


class Ripple:
    """The torque of all joints, from a row of five numbers for each."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self._waves, self._amplitude, self._phase, self._centre, spread = rows.T.copy()
        self._fading = 1 / (_FADING * np.maximum(spread, _STEP) ** 2)

    def effort(self, position: Array) -> Array:
        """Return the effort in N·m that cancels it, for one pose or for rows of them."""
        envelope = np.exp(self._fading * (np.cos(position - self._centre) - 1))
        return np.asarray(self._amplitude * envelope * np.cos(self._waves * position + self._phase))


class RippleFinder:
    """Averages what the rest of the model leaves of one joint's effort, by angle and direction.

    Friction's wandering and its transients leave waves too, but not the same one both ways.
    """

    def __init__(self, known: Array) -> None:
        """`known` is the joint's ripple so far, which counts as one pass each way."""
        *_, centre, spread = known
        seen = np.cos(_GRID - centre) > math.cos(min(math.sqrt(3) * spread, math.pi))
        self._passes = np.array([seen, seen], float)
        self._means = self._passes * Ripple(known[None]).effort(_GRID)

    def add(self, angles: Array, travels: Array, efforts: Array) -> None:
        """Take samples, each with its signed travel since the one before, in rad."""
        places = np.rint(angles / _STEP).astype(int) % _ANGLES + _ANGLES * (travels < 0)
        weights = np.abs(travels) / _STEP
        passes, sums = (
            np.bincount(places, each, 2 * _ANGLES).reshape(2, -1)
            for each in (weights, weights * efforts)
        )
        self._passes += passes
        self._means += (sums - passes * self._means) / np.maximum(self._passes, 1e-9)
        np.minimum(self._passes, _MOST_PASSES, out=self._passes)

    def found(self) -> Array:
        """Return the five numbers of the wave on which both directions agree best."""
        totals = self._passes.sum(axis=1, keepdims=True) + 1e-9
        sums = self._passes * self._means
        sums -= self._passes * (sums.sum(axis=1, keepdims=True) / totals)
        one, other = 2 * np.fft.rfft(sums)[:, slice(*_WAVES)] / totals
        # What the rest of the model leaves is mostly long waves, so short ones count for more.
        shared = np.pad((one * other.conj()).real * _SHORTNESS, 1, constant_values=np.inf)
        peaks = shared[1:-1] * (shared[1:-1] >= np.maximum(shared[:-2], shared[2:]))
        best = int((peaks * _SHORTNESS).argmax())
        wave, gap = (one[best] + other[best]) / 2, (one[best] - other[best]) / 2
        amplitude = abs(wave) - abs(gap) ** 2 / (abs(wave) + 1e-30)
        if amplitude <= 0 or peaks[best] <= 0:
            return np.zeros(5)
        mean = self._passes.sum(axis=0) @ _CIRCLE / totals.sum()
        spread = math.sqrt(-2 * math.log(min(max(abs(mean), 1e-3), 1)))
        return np.array([_WAVES[0] + best, amplitude, np.angle(wave), np.angle(mean), spread])
