"""Measures a joint's frequency response, from effort to acceleration.

Only the stretches in which the joint slides one way count, as friction is constant there. Each is
windowed and transformed. The reference serves as the instrument, because the effort also answers
to disturbances, and its own ratio to the motion would show the controller and not the joint.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import stdtrit

from qdob_ros.arrays import Array, Mask
from qdob_ros.design.identify.signals import Signals
from qdob_ros.stability.transfer import ComplexArray

_SWEEP_WINDOW = 0.2  # s; it leaves the sweep's speed, without the chirp's
_SLOWEST_SLIDE = 0.3  # of the joint's usual speed
_STRETCH = (0.5, 3.0)  # s; a shorter one cannot tell 2 Hz from gravity, and a longer one is split
_STRETCHES = (4, 60)  # fewer give no uncertainty, and more only take time
_TREND_DEGREE = 4  # of the polynomial that takes gravity out of a stretch
_LOWEST = 2.5  # Hz
_MOST_BANDS = 150  # of 1 Hz each
_HIGHEST = 0.4  # of the sampling rate
_COHERENCE = 0.6  # of the effort with the reference; below it, the reference does not excite a band
_LEAST_EXCITATION = 1e-5  # of the strongest band's power; below it lies only what a window leaks
_SIGNAL_OVER_NOISE = 25.0  # in power; with no reference, less may be the encoder's noise fed back
_WIDEST = 0.3  # uncertainty, over the response or the rigid joint's; a wider point says nothing
_WAVES = (16, 256)  # of a gear's ripple in one turn; two to a turn of a motor at 1:128
_ANGLES = 4096  # in one turn, by which efforts are sorted to find the ripple
_FLOOR = 0.02  # of the response; what is the same in every stretch does not show in their scatter


@dataclass(frozen=True)
class Points:
    """Acceleration over effort, in 1/(kg·m²), with the loop's delay in it."""

    frequencies: Array
    """In rad/s."""

    values: ComplexArray

    uncertainty: Array
    """The radius of each value's 95 % circle."""


class ResponseEstimator:
    """Holds the spectra of one joint's stretches."""

    def __init__(
        self, signals: Signals, joint: int, coefficients: Array, rigid: bool = False
    ) -> None:
        """`coefficients` are those of the joint's `Equations`.

        Only on a joint that is known to be `rigid` can the gear's ripple be told and taken out.
        """
        self._step = signals.sample_time
        self._inertia, coulomb, viscous = coefficients[:3]
        own = signals.position[:, joint]
        sweep = signals.derivative(own, 1, signals.window(_SWEEP_WINDOW))
        self._stretches = _stretches(sweep, signals.sound_for(5), self._step)
        self._size = next_fast_len(round(_STRETCH[1] / self._step) + 1, real=True)
        hertz = np.fft.rfftfreq(self._size, self._step)
        edges = np.arange(_LOWEST, min(_HIGHEST / self._step, _LOWEST + _MOST_BANDS))
        self._bands = (hertz[:, None] >= edges[:-1]) & (hertz[:, None] < edges[1:])
        self._omega = math.tau * hertz

        count = signals.position.shape[1]
        row = np.insert(coefficients[3 : 2 + count], joint, self._inertia) / self._inertia
        effort = signals.derivative(signals.impulse[:, joint], 1)
        self._effort = effort - coulomb * np.sign(sweep) - viscous * signals.derivative(own, 1)
        acceleration = signals.derivative(signals.position, 2) @ row
        if rigid:
            self._effort -= self._ripple(own, self._effort - self._inertia * acceleration)
        self._accelerations = self._spectra(acceleration)
        self._efforts = self._instrument = self._spectra(self._effort)
        if signals.reference is not None:
            self._instrument = self._spectra(signals.derivative(signals.reference[:, joint], 2))
        self._excited = self._excited_bands(signals, joint)

    def points(self, model: Callable[[Array], ComplexArray] | None = None) -> Points | None:
        """Return the response where the run shows it, or None if that is nowhere.

        A window blunts a peak. So given a `model` of the response, only what differs is windowed.
        """
        count = len(self._stretches)
        if count < _STRETCHES[0] or not self._excited.any():
            return None
        unexplained = self._accelerations
        if model is not None:
            size = next_fast_len(len(self._effort), real=True)
            omega = math.tau * np.fft.rfftfreq(size, self._step)
            spectrum = np.fft.rfft(self._effort - self._effort.mean(), size) * model(omega)
            unexplained = unexplained - self._spectra(np.fft.irfft(spectrum, size))
        bands = self._bands[:, self._excited]
        weights = np.abs(self._efforts * self._instrument).sum(axis=0)
        frequencies = (weights * self._omega) @ bands / (weights @ bands)
        above, below = ((x * self._instrument.conj()) @ bands for x in (unexplained, self._efforts))
        values = above.sum(axis=0) / below.sum(axis=0) + (model(frequencies) if model else 0)
        partial = (above.sum(axis=0) - above) / (below.sum(axis=0) - below)
        scatter = stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * partial.var(axis=0))
        uncertainty = np.hypot(scatter, _FLOOR * np.abs(values))
        kept = uncertainty < _WIDEST * np.maximum(np.abs(values), 1 / self._inertia)
        return Points(frequencies[kept], values[kept], uncertainty[kept]) if kept.any() else None

    def _ripple(self, angle: Array, leftover: Array) -> Array:
        """Return the strongest wave over the `angle` in the effort that inertia leaves, in N·m.

        A gear's ripple comes again in every period, so it would pass for the answer to a tone.
        """
        places = np.round(angle * _ANGLES / math.tau).astype(int) % _ANGLES
        sums, weight = np.zeros(_ANGLES), 1e-12
        for stretch in self._stretches:
            sums += np.bincount(places[stretch], _windowed(leftover[stretch]), _ANGLES)
            weight += (stretch.stop - stretch.start) / 4
        spectrum = np.fft.rfft(sums) / weight
        waves = _WAVES[0] + np.abs(spectrum[slice(*_WAVES)]).argmax()
        return np.asarray((spectrum[waves] * np.exp(1j * waves * angle)).real)

    def _spectra(self, signal: Array) -> ComplexArray:
        """Return the transform of each stretch, as (stretches, frequencies)."""
        spectra = np.zeros((len(self._stretches), len(self._omega)), complex)
        for spectrum, stretch in zip(spectra, self._stretches, strict=True):
            spectrum[:] = np.fft.rfft(_windowed(signal[stretch]), self._size)
        return spectra

    def _excited_bands(self, signals: Signals, joint: int) -> Mask:
        def power(spectra: ComplexArray) -> Array:
            return (np.abs(spectra) ** 2).sum(axis=0) @ self._bands

        excitation = power(self._instrument)
        strong = excitation > _LEAST_EXCITATION * excitation.max(initial=0)
        if signals.reference is not None:
            shared = np.abs((self._efforts * self._instrument.conj()).sum(axis=0) @ self._bands)
            return strong & (shared**2 > _COHERENCE * excitation * power(self._efforts))
        weight = sum(np.sum(np.hanning(each.stop - each.start) ** 2) for each in self._stretches)
        noise = signals.encoder_noise(signals.sound_for(5))[joint] * self._omega**2
        least = _SIGNAL_OVER_NOISE * weight * noise**2 @ self._bands
        return strong & (power(self._accelerations) > least)


def _windowed(part: Array) -> Array:
    """Return a stretch without its trend, under a Hann window."""
    window = np.hanning(len(part))
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(part)), _TREND_DEGREE)
    weighted = trends.T * window
    return np.asarray(
        window * (part - trends @ np.linalg.solve(weighted @ trends, weighted @ part))
    )


def _stretches(speed: Array, sound: Mask, step: float) -> list[slice]:
    slowest = _SLOWEST_SLIDE * np.percentile(np.abs(speed), 95)
    way = np.sign(speed) * (sound & (np.abs(speed) > slowest))
    ends = np.flatnonzero(np.diff(way, prepend=0, append=0))
    found: list[slice] = []
    for start, stop in pairwise(ends):
        if way[start] and (stop - start) * step >= _STRETCH[0]:
            parts = math.ceil((stop - start) * step / _STRETCH[1])
            cuts = np.linspace(start, stop, parts + 1).astype(int).tolist()
            found += map(slice, cuts[:-1], cuts[1:])
    return found[:: len(found) // _STRETCHES[1] + 1]
