"""A gear's ripple: a wave of torque over the joint's angle.

A joint's is five numbers: the waves in one turn, the amplitude in N·m, the phase, and the centre
and the RMS spread of the angles at which it was seen. Far from those it fades, as a small error
in the number of waves would turn its sign there.
"""

import math
from typing import Any

import numpy as np

from qdob_ros.arrays import Array

_ANGLES = 2048  # in one turn; eight to the shortest wave
_ORDERS = np.arange(6, 256)  # waves in one turn; two to a turn of a motor at up to 1:128
_RIDGE = 0.02  # keeps a wave small that is too long to be told from a slope
_TRACE = 1e-9  # so that nothing divides by zero
_FADING = 25.0  # times the spread², which leaves 0.94 at the edge of what was seen
_MOST_PASSES = 4.0  # over one angle that are averaged; later ones push the first out
_STEP = math.tau / _ANGLES
_GRID = np.linspace(0, math.tau, _ANGLES, endpoint=False, dtype=float)
_CIRCLE = np.exp(1j * _GRID)


def wave_effort(row: Any, angle: Any, maths: Any = np) -> Any:
    """Return the effort in N·m that cancels a ripple. For floats, `maths` may be `math`."""
    waves, amplitude, phase, centre, spread = row
    away = (1 - maths.cos(angle - centre)) / (_FADING * spread * spread + _TRACE)
    return amplitude * maths.exp(-away) * maths.cos(waves * angle + phase)


class RippleFinder:
    """Averages what the rest of the model leaves of one joint's effort, by angle and direction.

    Friction's wandering and its transients leave waves too, but not the same one both ways.
    """

    def __init__(self, known: Array) -> None:
        """`known` is the joint's ripple so far, which counts as one pass each way."""
        *_, centre, spread = known
        seen = np.cos(_GRID - centre) > math.cos(min(math.sqrt(3) * spread, math.pi))
        self._passes = np.array([seen, seen], float)
        self._means = self._passes * wave_effort(known, _GRID)

    def add(self, angles: Array, travels: Array, efforts: Array) -> None:
        """Take samples, each with its signed travel since the one before, in rad."""
        places = np.rint(angles / _STEP).astype(int) % _ANGLES + _ANGLES * (travels < 0)
        weights = np.abs(travels) / _STEP
        passes, sums = (
            np.bincount(places, each, 2 * _ANGLES).reshape(2, -1)
            for each in (weights, weights * efforts)
        )
        self._passes += passes
        self._means += (sums - passes * self._means) / np.maximum(self._passes, _TRACE)
        np.minimum(self._passes, _MOST_PASSES, out=self._passes)

    def found(self) -> Array:
        """Return the five numbers of the wave that explains the most, by least squares.

        Each direction may also have a level and a slope of its own, as gravity and friction give.
        """
        passes = self._passes + _TRACE
        totals = passes.sum(axis=1, keepdims=True)
        mean = passes.sum(axis=0) @ _CIRCLE / totals.sum()
        slope = (_GRID - np.angle(mean) + math.pi) % math.tau
        slope = slope - (passes @ slope)[:, None] / totals
        slope /= np.sqrt((passes * slope**2).sum(axis=1, keepdims=True) / totals)
        spectra = np.fft.rfft(passes / totals * np.array([np.ones_like(slope), slope, self._means]))
        of_level, of_slope, own = spectra[..., _ORDERS]
        sloping = (passes * slope * self._means).sum(axis=1, keepdims=True) / totals
        own = own - of_level * spectra[2, :, :1] - of_slope * sloping
        # These two are the normal equations of a cosine and a sine, less those trends.
        size = 1 + _RIDGE - abs(of_level) ** 2 - abs(of_slope) ** 2
        skew = spectra[0][:, 2 * _ORDERS] - of_level**2 - of_slope**2
        one, other = 2 * (own * size - own.conj() * skew) / (size**2 - abs(skew) ** 2)
        explained = np.pad(np.minimum((one.conj() * own[1]).real, (other.conj() * own[0]).real), 1)
        peaks = explained[1:-1] * (explained[1:-1] >= np.maximum(explained[:-2], explained[2:]))
        # What the rest of the model leaves is mostly long waves, so short ones count for more.
        best = int((peaks * _ORDERS).argmax())
        wave, gap = (one[best] + other[best]) / 2, (one[best] - other[best]) / 2
        if abs(wave) <= abs(gap) or peaks[best] <= 0:
            return np.zeros(5)
        amplitude = abs(wave) - abs(gap) ** 2 / abs(wave)
        spread = math.sqrt(-2 * math.log(min(max(abs(mean), 1e-3), 1)))
        return np.array([_ORDERS[best], amplitude, np.angle(wave), np.angle(mean), spread])
