"""Scores many candidate designs for a joint of unit inertia at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.control.arrays import Array
from qdob_ros.control.config import ControllerConfig
from qdob_ros.control.errors import ParameterError
from qdob_ros.control.stability_law import LinearLaw, band_on_grid
from qdob_ros.control.stability_loop import inverse_plant, loop_matrix

INFEASIBLE = 100.0
"""Every candidate that breaks a constraint costs more than this, and every other one less."""

_PERIODS_TO_SETTLE = 4
_NOT_REPEATING = 0.01  # Share of a disturbance that is taken to be new in each period.
_NOISE_WEIGHT = 0.1
_WORST_FACTOR = 0.95
_WORST_PEAK = 8.0
_NOMINAL_PEAK = 3.0
_FIRST_PERIOD_OVER_DOB = 0.8
_MODEL_OVER_HARMONIC_CUTOFF = 1.05
_GRID_POINTS = 110
_CUTOFF_CHOICES = 32


@dataclass(frozen=True)
class Demands:
    """What a design must stand. Inertias are ratios to the nominal."""

    usual_inertia: tuple[float, float]
    """The range that the model predicts."""

    worst_inertia: tuple[float, float]
    """The same, widened by the uncertainty."""

    conventional_inertia: tuple[float, float] | None
    """The range over which the same gains must also suit the DOB, if at all."""

    first_period: bool
    """Whether a new disturbance must be met at least as well as that DOB meets it."""

    noise_gain: float
    """Most RMS acceleration commanded for an RMS radian of encoder noise, in 1/s²."""


@dataclass(frozen=True)
class Candidates:
    """Designs for a unit inertia, one case each."""

    law: LinearLaw

    leads: Array
    """In samples."""

    filters: Array
    """Indices into `Scorer.cutoffs`."""


class Scorer:
    """The cost is the log of the error that torque steps leave after a few periods.

    Steps, because what an arm's observer cannot remove is mostly friction that reverses.
    """

    def __init__(self, config: ControllerConfig, demands: Demands) -> None:
        self._config, self._demands = config, demands
        self._step = step = config.sample_time
        self._bandwidth = 1 / ((config.loop_delay + 1.5) * step)
        self._aperiodic = bool(np.any(config["qdob.aperiodic_cutoff"]))
        self._longest_lead = 2 * config.loop_delay + 8 if config.qdob.lead else 0
        fundamental = 2 * math.pi / config.qdob.period
        lowest = min(fundamental, self._bandwidth / 30)
        wide = np.geomspace(lowest, self._bandwidth / 10, 12, endpoint=False)
        near = np.geomspace(self._bandwidth / 10, 0.99 * math.pi / step, _GRID_POINTS)
        self._omega = omega = np.concatenate([wide, near])
        self._widths = np.gradient(omega)
        self._spectrum = self._widths / np.maximum(omega, fundamental) ** 2

        gains, ceilings, self.cutoffs = [], [], []
        for choice in self._bandwidth * np.geomspace(0.05, 2.0, _CUTOFF_CHOICES):
            cutoff = float(f"{choice:.3g}")
            try:
                design = replace(
                    config.qdob,
                    harmonic_cutoff=cutoff,
                    inverse_model_cutoff=2 * cutoff,
                    lead=min(self._longest_lead, 100),
                ).filter_design()
            except ParameterError:
                continue
            self.cutoffs.append(cutoff)
            gains.append(design.gain(omega))
            ceilings.append(band_on_grid(design, omega).gains)
        if not self.cutoffs:
            raise ParameterError(
                f"qdob.period is {config.qdob.period:g} s, too short for any filter that this "
                "delay allows. Use a multiple of the period, or fewer qdob.stages."
            )
        self._gains, self._ceilings = np.array(gains), np.array(ceilings)

    def candidates(self, points: Array) -> Candidates:
        """Return the designs at `points`, rows in the unit cube of 8 dimensions."""

        def between(column: int, lowest: Array | float, highest: float) -> Array:
            return lowest * (highest / lowest) ** points[:, column : column + 1]

        def choice(column: int, count: int) -> Array:
            return np.minimum(points[:, column] * count, count - 1).astype(int)

        bandwidth, fastest = self._bandwidth, 4 / self._step
        filters = choice(0, len(self.cutoffs))
        cutoffs = np.array(self.cutoffs)[filters, None]
        law = LinearLaw(
            self._step,
            kp=between(1, 0.005 * bandwidth, 0.6 * bandwidth) ** 2,
            kd=between(2, 0.01 * bandwidth, bandwidth),
            derivative_cutoff=between(3, 0.5 * bandwidth, fastest),
            inertia=np.ones((1, 1)),
            inverse_model_cutoff=between(4, _MODEL_OVER_HARMONIC_CUTOFF * cutoffs, fastest),
            aperiodic_cutoff=between(5, 0.005 * bandwidth, 0.6 * bandwidth) * self._aperiodic,
            learning_gain=between(6, 0.05, 2.0),
        )
        # A lead that is on stays on, so that tuning the result again tunes it too.
        leads = 1 + choice(7, min(self._longest_lead, 100)) if self._longest_lead else 0 * filters
        return Candidates(law, leads, filters)

    def costs(self, points: Array) -> Array:
        """Return the cost of each of `points`."""
        designs = self.candidates(points)
        costs = self._costs(designs)
        if self._aperiodic and not np.all(self._config["qdob.aperiodic_cutoff"]):
            without = replace(designs.law, aperiodic_cutoff=np.zeros_like(designs.law.kp))
            costs = np.maximum(costs, self._costs(replace(designs, law=without)))
        return costs

    def _costs(self, designs: Candidates) -> Array:
        demands, delay = self._demands, self._config.loop_delay
        direct, learning = (part[..., 0] for part in designs.law.response(self._omega))
        learning = learning * np.exp(1j * np.outer(designs.leads, self._omega) * self._step)
        gains, ceilings = self._gains[designs.filters], self._ceilings[designs.filters]

        excess = np.zeros(len(gains))
        for trial_delay in (0, delay + 1):
            for plant in self._inverse_plants(demands.worst_inertia, trial_delay, 4):
                compliance = 1 / (plant + direct)
                factor = ceilings * np.abs(1 - learning * compliance)
                excess += _over(factor.max(axis=1), _WORST_FACTOR)
                excess += _over(np.abs(plant * compliance).max(axis=1), _WORST_PEAK)

        error, noise = np.zeros((2, len(gains)))
        conventional = designs.law.conventional(self._config["dob.cutoff"])
        baseline = conventional.response(self._omega)[0][..., 0]
        for plant in self._inverse_plants(demands.usual_inertia, delay, 3):
            compliance = 1 / (plant + direct)
            echo = gains * (1 - learning * compliance)
            first, shrink = np.abs(compliance) ** 2, np.minimum(np.abs(echo) ** 2, 0.99)
            steady = np.abs((1 - gains) / (1 - echo)) ** 2
            left = steady + shrink**_PERIODS_TO_SETTLE + _NOT_REPEATING**2 / (1 - shrink)
            error += np.log((first * left) @ self._spectrum) / 6
            sensitivity = np.abs(plant * compliance)
            excess += _over(sensitivity.max(axis=1), _NOMINAL_PEAK)
            power = (sensitivity * np.abs(direct)) ** 2 @ self._widths * self._step / math.pi
            noise = np.maximum(noise, np.sqrt(power))
            if demands.first_period and designs.law.aperiodic_cutoff.any():
                ratio = first @ self._spectrum / (np.abs(plant + baseline) ** -2 @ self._spectrum)
                excess += _over(np.sqrt(ratio), _FIRST_PERIOD_OVER_DOB)
        excess += _over(noise, demands.noise_gain)

        growth = _growth(designs.law, demands.worst_inertia, delay + 1)
        growth += _growth(designs.law.conventional(0), demands.worst_inertia, delay + 1)
        if demands.conventional_inertia:
            growth += _growth(conventional, demands.conventional_inertia, delay)
        # Frequency responses mean nothing for an unstable loop, so it ranks below all others.
        return np.select(
            [growth > 0, excess > 0],
            [10 * INFEASIBLE + growth, INFEASIBLE + excess],
            error + _NOISE_WEIGHT * np.log(noise),
        )

    def _inverse_plants(self, inertia: tuple[float, float], delay: int, count: int) -> Array:
        return np.outer(
            np.geomspace(*inertia, count), inverse_plant(self._omega, self._step, delay)
        )


def _over(values: Array, limit: float) -> Array:
    return np.log(np.maximum(values / limit, 1))


def _growth(law: LinearLaw, inertia: tuple[float, float], delay: int) -> Array:
    """Return how far the direct loop's poles lie outside the unit circle, at both inertias."""
    radii = [
        np.abs(np.linalg.eigvals(loop_matrix(law, np.full((len(law.kp), 1, 1), ratio), delay)))
        for ratio in inertia
    ]
    return _over(np.max(radii, axis=(0, 2)), 1)
