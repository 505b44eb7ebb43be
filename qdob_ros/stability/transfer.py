"""The control law as the stability test sees it: linear, and with no reference to follow.

By backward Euler, with q = z⁻¹:

    C = K_p + K_d·G·(1 − q)/(1 + G·T − q)              the PD law
    C' = C + g·T/(1 − q)·(C + M·(1 − q)²/T²)           with a first-order observer of cutoff g
    W = M·ω_b·(1 − q)²/(T·(1 + ω_b·T − q))             the QDOB's inverse model
    K = C' + p·(C' + W)                                what acts at once
    D = 2p·zⁿ·(C' + W)                                 what is learned for the next period
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.observer.filter_design import FilterDesign
from qdob_ros.parameters.config import ControllerConfig

ComplexArray = NDArray[np.complex128]

_POINTS_PER_DECADE = 16
_POINTS_NEAR_CUTOFF = 48


@dataclass(frozen=True, eq=False)
class LearningBand:
    """A frequency grid, with the highest gain of Φ around each point."""

    frequencies: Array
    """In rad/s, up to just below the Nyquist frequency."""

    gains: Array

    edges: Array
    """Where one point's cell ends and the next begins, in rad/s."""

    def ceiling(self, frequencies: Array) -> Array:
        """Return an upper bound of |Φ| at `frequencies` in rad/s."""
        return self.gains[np.searchsorted(self.edges, frequencies)]


def band_on_grid(design: FilterDesign, frequencies: Array) -> LearningBand:
    """Return the filter's ceiling on an increasing grid, so that no narrow lobe slips through."""
    size = 1 << max(13, (4 * len(design.kernel)).bit_length())
    gains = np.abs(np.fft.rfft(design.kernel, size))
    edges = (frequencies[1:] + frequencies[:-1]) / 2
    bins = np.append(0, edges * design.sample_time * size / (2 * math.pi)).astype(int)
    highest = np.maximum.reduceat(gains, bins)
    highest[:-1] = np.maximum(highest[:-1], gains[bins[1:]])
    return LearningBand(frequencies, highest, edges)


@lru_cache(maxsize=8)
def learning_band(design: FilterDesign, cutoff: float) -> LearningBand:
    """Return the band of a filter whose cutoff is ω_a, on a grid that is dense around that."""
    lowest, highest = cutoff / 1000, 0.999 * math.pi / design.sample_time
    wide = np.geomspace(lowest, highest, round(_POINTS_PER_DECADE * math.log10(highest / lowest)))
    near = np.linspace(cutoff / 8, min(1.25 * cutoff, highest), _POINTS_NEAR_CUTOFF)
    # A filter of low order rolls off far above its cutoff.
    above = np.geomspace(near[-1], highest, 2 * _POINTS_NEAR_CUTOFF)
    return band_on_grid(design, np.unique(np.concatenate([wide, near, above])))


@dataclass(frozen=True)
class LinearLaw:
    """The law's coefficients. Each array is (cases, joints), or (1, joints) for all cases."""

    sample_time: float
    kp: Array
    kd: Array
    derivative_cutoff: Array
    inertia: Array
    inverse_model_cutoff: Array

    aperiodic_cutoff: Array
    """g, in rad/s; 0 for no first-order observer."""

    learning_gain: Array
    """p = tan(L·ρ/2); 0 for no QDOB."""

    lead: int = 0
    """n, in samples."""

    band: LearningBand | None = None
    """Φ; None for no QDOB."""

    @classmethod
    def of(cls, config: ControllerConfig) -> "LinearLaw":
        """Return the law that `config` runs while nothing goes wrong."""
        off = np.zeros((1, len(config.joints)))
        law = cls(
            config.sample_time,
            config.gains.kp[None],
            config.gains.kd[None],
            config.gains.derivative_cutoff[None],
            config.gains.inertia[None],
            config.qdob.inverse_model_cutoff[None],
            off,
            off,
        )
        if config.observer == "dob":
            return law.conventional(config.dob.cutoff)
        if config.observer == "none" or not config.qdob.compensate:
            return law
        return replace(
            law,
            aperiodic_cutoff=config.qdob.aperiodic_cutoff[None],
            learning_gain=config.qdob.loop_gain[None],
            lead=config.qdob.lead,
            band=learning_band(config.qdob.filter_design(), config.qdob.harmonic_cutoff),
        )

    def conventional(self, cutoff: float) -> "LinearLaw":
        """Return the same PD law with a first-order observer of `cutoff`, or alone for 0."""
        off = np.zeros_like(self.kp)
        return replace(self, aperiodic_cutoff=off + cutoff, learning_gain=off, lead=0, band=None)

    def apart(self, joints: slice = slice(None)) -> "LinearLaw":
        """Return the law with each of `joints` as a case of its own."""
        fields = vars(self).items()
        arrays = {name: value.T[joints] for name, value in fields if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def response(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray]:
        """Return K and D as (cases, frequencies, joints), in N·m/rad.

        `frequencies` are in rad/s: one row for all cases, or one for each.
        """
        angle = np.atleast_2d(frequencies)[..., None] * self.sample_time
        s = -np.expm1(-1j * angle) / self.sample_time
        derivative, model = self.derivative_cutoff[:, None], self.inverse_model_cutoff[:, None]
        rigid = self.inertia[:, None] * s**2
        outer = self.kp[:, None] + self.kd[:, None] * derivative * s / (derivative + s)
        outer = outer + self.aperiodic_cutoff[:, None] / s * (outer + rigid)
        correction = self.learning_gain[:, None] * (outer + rigid * model / (model + s))
        return outer + correction, 2 * np.exp(1j * angle * self.lead) * correction
