"""The observer's hyperparameters, with the rules that tie them together."""

import math
import numbers
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.observer.filter_design import FilterDesign, design_filter

PerJoint = float | Sequence[float] | Array
"""One value for all joints, or one for each."""

MAX_PERIOD_SAMPLES = 200_000  # the memory then takes about 10 MB for each joint
MAX_STAGES = 8  # the paper uses 3, and each one more shortens the order that fits
MAX_ORDER = 4096  # 16 times the paper's, and a bound on the work of designing the filter
MAX_LEAD = 100  # samples; twice the longest loop_delay

# The memory is filtered in blocks of η samples less the lead, and tiny blocks are slow.
_SHORTEST_BLOCK = 8


@dataclass(frozen=True)
class QdobParameters:
    """Hyperparameters of Algorithm 1. Bad ones raise `ParameterError`, a `ValueError`."""

    period: float
    """L, in s."""

    sample_time: float
    """T, in s."""

    inertia: PerJoint | None = None
    """M, in kg·m². A sequence gives one observer for each joint."""

    separation_frequency: PerJoint | None = None
    """ρ, in rad/s: half the width of each suppressed band. Unset, it is π / (2·period)."""

    harmonic_cutoff: float = 50.0
    """ω_a, in rad/s: harmonics below it are suppressed."""

    inverse_model_cutoff: PerJoint = 100.0
    """ω_b, in rad/s."""

    stages: int = 3
    """l, the number of filter stages."""

    max_order: int = 256
    """N_max, the highest order of a stage."""

    compensate: bool = True
    """μ. False only estimates the disturbance."""

    nominal_model: tuple[Sequence[float], Sequence[float]] | None = None
    """P_n(s) as (numerator, denominator), highest power first, in place of `inertia`."""

    lead: int = 0
    """Samples by which what is learned acts earlier in the next period. 0 in the paper."""

    period_range: float | None = None
    """None rounds the period to whole samples, as the paper does. A number keeps it exact,
    and is the fraction by which the delay line's length may be moved while it runs."""

    def __post_init__(self) -> None:
        for name in ("period", "sample_time", "harmonic_cutoff"):
            _check_positive(name, getattr(self, name), dimensions=0)
        for name, value in self._per_joint_values().items():
            _check_positive(name, value, dimensions=1)
        _check_whole("stages", self.stages, 1, MAX_STAGES)
        _check_whole("max_order", self.max_order, 1, MAX_ORDER)
        _check_whole("lead", self.lead, 0, MAX_LEAD)
        if self.compensate not in (True, False):
            raise ParameterError(f"compensate is {self.compensate!r}, but must be True or False.")
        if self.period_range is not None and not 0 <= self.period_range <= 0.25:
            raise ParameterError(f"period_range is {self.period_range}, but must be 0 to 0.25.")
        self._check_sizes()
        self._check_plant()
        self._check_separation_frequency()
        self.filter_design()
        # With a lead, the phase that the learning needs can come from that instead.
        if not self.lead and self.harmonic_cutoff >= np.min(self.inverse_model_cutoff):
            warnings.warn(
                f"harmonic_cutoff ({self.harmonic_cutoff:g} rad/s) is not below "
                f"inverse_model_cutoff ({np.min(self.inverse_model_cutoff):g} rad/s), so the "
                "observer may amplify disturbances between the harmonics.",
                stacklevel=3,
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """() for a single observer on floats, or (number of joints,)."""
        return np.broadcast_shapes(*map(np.shape, self._per_joint_values().values()))

    @property
    def loop_gain(self) -> Array:
        """p = ω_c·L/2 = tan(L·ρ/2) for each joint."""
        given = self.separation_frequency
        angle = math.pi / 4 if given is None else np.multiply(given, self.period / 2)
        return np.tan(angle) * np.ones(self.shape or 1)

    def filter_design(self) -> FilterDesign:
        """Return the linear-phase filter Φ."""
        reserve = self.lead
        if self.period_range is not None:
            reserve += math.ceil(self.period_range * self.period / self.sample_time) + 1
        return design_filter(
            float(self.period),
            float(self.sample_time),
            float(self.harmonic_cutoff),
            self.stages,
            self.max_order,
            reserve + _SHORTEST_BLOCK if reserve else 0,
        )

    def _per_joint_values(self) -> dict[str, PerJoint]:
        optional = {"inertia": self.inertia, "separation_frequency": self.separation_frequency}
        given = {name: value for name, value in optional.items() if value is not None}
        return given | {"inverse_model_cutoff": self.inverse_model_cutoff}

    def _check_sizes(self) -> None:
        counts = {
            name: np.size(value)
            for name, value in self._per_joint_values().items()
            if np.ndim(value)
        }
        if len(set(counts.values())) > 1:
            found = " and ".join(f"{name} has {count} values" for name, count in counts.items())
            raise ParameterError(f"{found}. Give each one value, or one for each joint.")
        if self.period / self.sample_time > MAX_PERIOD_SAMPLES:
            raise ParameterError(
                f"period is {self.period:g} s, but may be at most {MAX_PERIOD_SAMPLES} samples "
                f"({MAX_PERIOD_SAMPLES * self.sample_time:g} s). Shorten it, or raise sample_time."
            )

    def _check_plant(self) -> None:
        if (self.inertia is None) == (self.nominal_model is None):
            raise ParameterError("inertia or nominal_model describes the plant: give one of them.")
        if self.nominal_model is None:
            return
        try:
            numerator, denominator = (
                np.trim_zeros(np.array(part, dtype=float, ndmin=1), "f")
                for part in self.nominal_model
            )
            roots = np.concatenate([np.roots(numerator), np.roots(denominator)])
        except (TypeError, ValueError):
            raise ParameterError(
                "nominal_model must be (numerator, denominator): two lists of finite numbers."
            ) from None
        if not 0 < len(numerator) < len(denominator):
            raise ParameterError(
                "nominal_model must be strictly proper: give a numerator that is not zero, "
                "of lower degree than the denominator."
            )
        for root in roots[roots.real > 1e-7 * np.abs(roots)]:
            raise ParameterError(
                f"nominal_model has a pole or zero at {root:.4g}, but all must lie in the "
                "closed left half-plane. Model only the stable, minimum-phase part."
            )

    def _check_separation_frequency(self) -> None:
        if self.separation_frequency is None:
            return
        bound = math.pi / self.period
        highest = float(np.max(self.separation_frequency))
        if highest < bound:
            return
        wrapped = highest % (2 * bound)
        way_out = (
            f"The value that behaves the same is {wrapped:.4g}."
            if 1e-9 < wrapped < bound
            else f"Lower it, for example to {bound / 2:.4g}."
        )
        raise ParameterError(
            f"separation_frequency is {highest} rad/s, but must be below "
            f"π/period = {bound:.3g} rad/s. {way_out}"
        )


def _check_positive(name: str, value: PerJoint, dimensions: int) -> None:
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.array([])
    numeric = values.dtype.kind in "iuf" and values.size and values.ndim <= dimensions
    if not (numeric and np.all(np.isfinite(values) & (values > 0))):
        kind = "a finite number above 0" + (", or one for each joint" if dimensions else "")
        raise ParameterError(f"{name} is {value!r}, but must be {kind}.")


def _check_whole(name: str, value: int, lowest: int, highest: int) -> None:
    if not isinstance(value, numbers.Integral) or not lowest <= value <= highest:
        raise ParameterError(
            f"{name} is {value!r}, but must be a whole number from {lowest} to {highest}."
        )
