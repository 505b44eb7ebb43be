"""Scores many candidate designs for a joint of unit inertia at once."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.observer.parameters import MAX_LEAD
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.learning_filter import band_on_grid
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.loop import Loop, sampled_inertia
from qdob_ros.stability.poles import loop_matrix
from qdob_ros.stability.transfer import ComplexArray, LinearLaw

DIMENSIONS = 8
"""A point's coordinates: ω_a, the lead, K_d, G, ω_b, g, p and the PD law's damping ratio."""

SHARED = 2
"""The first coordinates of a point, ω_a and the lead, are the same for all joints."""

INFEASIBLE = 100.0
"""Every candidate that breaks a constraint costs more than this, and every other one less."""

_PERIODS_TO_SETTLE = 6  # the error is scored after so many, so that slow learning costs too
_PERIODS_TO_UNSTICK = 60  # for which corrections add up on a stuck joint; it keeps p from vanishing
_NOT_REPEATING = 0.005  # of a disturbance is new in each period; an echo near 1 piles that up
_WANDER = 0.8  # of the loop's lag: how much the time of a step varies from period to period
_NOISE_WEIGHT = 0.1  # on log noise; twice the noise must buy 7 % less error
_PD_DAMPING = (0.4, 1.25)  # The PD law alone holds the arm after a fault: no ringing, no sagging.
_NOMINAL_PEAK = 3.0  # of the direct loop's |S|; it leaves a phase margin of at least 19°
_WORST_PEAK = 8.0  # the same at the worst inertia and delay, where 7° must remain
_FIRST_PERIOD_OVER_DOB = 0.9  # RMS error; aims below 1, as the cost may trade some of it away
_FIRST_PERIOD_WEIGHT = 1.5  # on the log of the excess; above 1, so it outweighs the steady error
_MODEL_OVER_HARMONIC_CUTOFF = 1.05  # least ω_b/ω_a; the observer warns unless it is above 1
_GRID_POINTS = 110  # from a tenth of the bandwidth up: steps of about 4 %, and quick to score
_CUTOFF_CHOICES = 32  # values of ω_a, 13 % apart; each needs a filter, so they are designed once


@dataclass(frozen=True)
class Demands:
    """What a design must stand."""

    inertia_error: float
    """The fraction by which the true inertia may lie outside `inertia`."""

    dob_error: float | None
    """The same for the DOB with these PD gains. None if they need not suit it."""

    inertia: tuple[float, float] = (1.0, 1.0)
    """The range that the model predicts, over the nominal inertia."""

    noise_gain: float = math.inf
    """Most RMS acceleration commanded for an RMS radian of encoder noise, in 1/s²."""

    first_period: bool = True
    """Whether an aperiodic observer should meet a new disturbance as well as the DOB does."""

    convergence_factor: float = 0.95
    """The highest allowed, at the worst inertia and one more sample of delay."""

    stiffness: float = 0.0
    """The least K_p over the nominal inertia, in 1/s²."""

    @property
    def worst(self) -> tuple[float, float]:
        """`inertia`, widened by its error."""
        return self.widened(self.inertia_error)

    def widened(self, error: float) -> tuple[float, float]:
        """Return `inertia`, widened by a fraction."""
        return self.inertia[0] * (1 - error), self.inertia[1] * (1 + error)


@dataclass(frozen=True)
class Candidates:
    """Designs for a unit inertia, one case each."""

    law: LinearLaw

    cutoffs: Array
    """ω_a, in rad/s."""


class Scorer:
    """The cost is the log of the error that torque steps leave after a few periods.

    Steps, because what an arm's observer cannot remove is mostly friction that reverses. The error
    after an impulse counts too: once a reversal is learned, its timing wanders from one period to
    the next, and with little damping the error climbs again after some tens of periods.
    """

    def __init__(self, config: ControllerConfig, noise_gain: float) -> None:
        """Scale the search to the bandwidth that the delay and `noise_gain`, in 1/s², allow."""
        self._config = config
        self._step = step = config.sample_time
        # A loop of bandwidth ω has a gain of about ω², and passes noise up to about 5ω.
        quiet = (noise_gain**2 / (5 * step)) ** (1 / 5)
        self._bandwidth = min(1 / ((config.loop_delay + 1.5) * step), quiet)
        self._aperiodic = bool(np.any(config.qdob.aperiodic_cutoff))
        self._longest_lead = min(4 * config.loop_delay + 10, MAX_LEAD) if config.qdob.lead else 0
        fundamental = 2 * math.pi / config.qdob.period
        lowest = min(fundamental, self._bandwidth / 30)
        wide = np.geomspace(lowest, self._bandwidth / 10, 12, endpoint=False)
        near = np.geomspace(self._bandwidth / 10, 0.99 * math.pi / step, _GRID_POINTS)
        self._omega = omega = np.concatenate([wide, near])
        self._widths = np.gradient(omega)
        self._spectrum = self._widths / np.maximum(omega, fundamental) ** 2

        gains, ceilings, self._cutoffs = [], [], []
        for choice in self._bandwidth * np.geomspace(0.05, 2.0, _CUTOFF_CHOICES):
            cutoff = float(f"{choice:.3g}")
            try:
                design = replace(
                    config.qdob,
                    harmonic_cutoff=cutoff,
                    inverse_model_cutoff=np.full(len(config.joints), 2 * cutoff),
                    lead=self._longest_lead,
                ).filter_design()
            except ParameterError:
                continue
            self._cutoffs.append(cutoff)
            gains.append(design.gain(omega))
            ceilings.append(band_on_grid(design, omega).gains)
        if not self._cutoffs:
            raise ParameterError(
                f"qdob.period is {config.qdob.period:g} s, too short for any filter that this "
                "delay allows. Use a multiple of the period, or fewer qdob.stages."
            )
        self._gains, self._ceilings = np.array(gains), np.array(ceilings)

    def candidates(self, points: Array) -> Candidates:
        """Return the designs at `points`, rows in the unit cube."""

        def between(column: int, lowest: Array | float, highest: float) -> Array:
            return lowest * (highest / lowest) ** points[:, column : column + 1]

        def choice(column: int, count: int) -> NDArray[np.int_]:
            return np.minimum(points[:, column] * count, count - 1).astype(int)

        bandwidth = self._bandwidth
        fastest = 4 / self._step  # rad/s; a low-pass then lags by only a quarter of a sample
        cutoffs = np.array(self._cutoffs)[choice(0, len(self._cutoffs))]
        kd = between(2, 0.003 * bandwidth, bandwidth)
        law = LinearLaw(
            self._step,
            kp=(kd / (2 * between(7, *_PD_DAMPING))) ** 2,
            kd=kd,
            derivative_cutoff=between(3, 0.5 * bandwidth, fastest),
            inertia=np.ones((1, 1)),
            inverse_model_cutoff=between(
                4, _MODEL_OVER_HARMONIC_CUTOFF * cutoffs[:, None], fastest
            ),
            aperiodic_cutoff=between(5, 0.005 * bandwidth, 0.6 * bandwidth) * self._aperiodic,
            learning_gain=between(6, 0.05, 2.0),
            # A lead that is on stays on, so that tuning the result again tunes it too.
            lead=1 + choice(1, self._longest_lead),  # 0 if the lead is off
        )
        return Candidates(law, cutoffs)

    def costs(self, points: Array, demands: Demands) -> Array:
        """Return the cost of each of `points`."""
        designs = self.candidates(points)
        costs = self._costs(designs, demands)
        if self._aperiodic and not np.all(self._config.qdob.aperiodic_cutoff):
            without = replace(designs.law, aperiodic_cutoff=np.zeros_like(designs.law.kp))
            costs = np.maximum(costs, self._costs(replace(designs, law=without), demands))
        return costs

    def first_period_over_dob(self, law: LinearLaw, inertia: tuple[float, float]) -> Array:
        """Return the RMS error after a new torque step, over the DOB's with the same PD gains."""
        plants = self._inverse_plants(inertia, self._config.loop_delay, 3)[:, None]
        sines = law.sines(self._omega)
        ours, theirs = (
            np.abs(plants + each.feedback(*sines)[0][..., 0]) ** -2 @ self._spectrum
            for each in (law, law.conventional(self._config.dob.cutoff))
        )
        return np.sqrt(ours / theirs).max(axis=0)

    def _costs(self, designs: Candidates, demands: Demands) -> Array:
        delay = self._config.loop_delay
        direct, learning = (part[..., 0] for part in designs.law.response(self._omega))
        filters = np.searchsorted(self._cutoffs, designs.cutoffs)
        gains, ceilings = self._gains[filters], self._ceilings[filters]

        excess = np.zeros(len(gains))
        for trial_delay in (0, delay + 1):
            for plant in self._inverse_plants(demands.worst, trial_delay, 4):
                loop = Loop.closed(direct, learning, ceilings, plant)
                excess += _over(np.abs(loop.echo).max(axis=1), demands.convergence_factor)
                excess += _over(np.abs(loop.direct_sensitivity).max(axis=1), _WORST_PEAK)

        error, noise = np.zeros((2, len(gains)))
        for plant in self._inverse_plants(demands.inertia, delay, 3):
            loop = Loop.closed(direct, learning, gains, plant)  # Φ is real at a harmonic.
            first, steady = np.abs(loop.compliance) ** 2, np.abs(loop.unlearned) ** 2
            shrink = np.minimum(np.abs(loop.echo) ** 2, 0.99)
            left = steady + shrink**_PERIODS_TO_SETTLE + _NOT_REPEATING**2 / (1 - shrink)
            # A joint that sticks does not answer a correction, so corrections only add up.
            left += (1 + _PERIODS_TO_UNSTICK * np.abs(gains - loop.echo)) ** -2
            wander = first @ self._widths * (_WANDER / self._bandwidth) ** 2
            error += np.log((first * left) @ self._spectrum + wander) / 6
            sensitivity = np.abs(loop.direct_sensitivity)
            excess += _over(sensitivity.max(axis=1), _NOMINAL_PEAK)
            power = (sensitivity * np.abs(direct)) ** 2 @ self._widths * self._step / math.pi
            noise = np.maximum(noise, np.sqrt(power))
        excess += _over(noise, demands.noise_gain)
        excess += _over(demands.stiffness / designs.law.kp[:, 0], 1)
        if demands.first_period and designs.law.aperiodic_cutoff.any():
            first_period = self.first_period_over_dob(designs.law, demands.inertia)
            error += _FIRST_PERIOD_WEIGHT * _over(first_period, _FIRST_PERIOD_OVER_DOB)

        growth = _growth(designs.law, demands.worst, delay + 1)
        growth += _growth(designs.law.conventional(0), demands.worst, delay + 1)
        if demands.dob_error is not None:
            conventional = designs.law.conventional(self._config.dob.cutoff)
            growth += _growth(conventional, demands.widened(demands.dob_error), delay)
        # Frequency responses mean nothing for an unstable loop, so it ranks below all others.
        return np.select(
            [growth > 0, excess > 0],
            [10 * INFEASIBLE + growth, INFEASIBLE + excess],
            error + _NOISE_WEIGHT * np.log(noise),
        )

    def _inverse_plants(self, inertia: tuple[float, float], delay: int, count: int) -> ComplexArray:
        return np.outer(
            np.geomspace(*inertia, count), sampled_inertia(self._omega, self._step, delay)
        )


def _over(values: Array, limit: float) -> Array:
    return np.log(np.maximum(values / limit, 1))


def _growth(law: LinearLaw, inertia: tuple[float, float], delay: int) -> Array:
    """Return how far the direct loop's poles lie outside the unit circle, at both inertias."""
    radii = [
        np.abs(
            np.linalg.eigvals(
                loop_matrix(law, LinearArm(np.full((len(law.kp), 1, 1), ratio)), delay)
            )
        )
        for ratio in inertia
    ]
    return _over(np.max(radii, axis=(0, 2)), 1)
