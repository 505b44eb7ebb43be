"""Scores many candidate designs for a joint of unit inertia at once."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum
from itertools import product

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.design.tuning_space import Space
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.holding import estimate_rate
from qdob_ros.stability.learning_filter import band_on_grid
from qdob_ros.stability.linear_arm import flexibility
from qdob_ros.stability.loop import Loop, sampled_inertia
from qdob_ros.stability.measured import MeasuredResponse
from qdob_ros.stability.transfer import ComplexArray

INFEASIBLE = 100.0
"""Every candidate that breaks a demand costs more than this, and every other one less."""

# Factors on a resonance's frequency. Payload and pose move it. Backlash lowers it at small swings,
# and with the encoder on the link that sets off a limit cycle.
_MOVED = (0.9, 1.1)
_SOFTENED = 0.6
_LESS_DAMPING = 0.7  # times the measured ratio, to which friction and backlash have added

_PERIODS_TO_SETTLE = 4  # the error is scored after so many, so that slow learning costs too
_PERIODS_TO_UNSTICK = 60  # for which corrections add up on a stuck joint; it keeps p from vanishing
_BREAKAWAY = 2.5  # of the loop's lag: for how long a reversal sticks, which adds an impulse
_WANDER = 0.7  # of the loop's lag: how much the time of a step varies from period to period
_BACKLASH = 2.5  # the jolt in the spring as the backlash is crossed, over a step of friction
_NOISE_WEIGHT = 0.03  # on log noise; twice the noise must buy 2 % less error
_NOMINAL_PEAK = 3.9  # of |S| between the harmonics; `qdob check` warns from 4
_WORST_PEAK = 8.0  # of the direct loop's |S| at the worst inertia and delay; 7° must remain
_CONVERGENCE = 0.95  # the highest factor per period, at the worst inertia and the longest delay
_MOST_RISK = 0.99  # at a measured point; higher than that, as a risk has the uncertainty in it
_NOTABLE_MISFIT = 0.1  # of the model's response; the margins on inertia and delay cover less
_GRID_POINTS = 110  # from a tenth of the bandwidth up: steps of about 4 %, and quick to score
_AROUND_RESONANCE = np.geomspace(0.8, 1.2, 21)  # steps of 2 %, as the grid is too coarse for a peak


class Demand(Enum):
    """What can be in the way of a design."""

    STABILITY = "stability with the margins on inertia and delay"
    HOLD = "a stable hold with the same gains"
    LEARNING = "learning that converges with the margins on inertia and delay"
    PEAK = "a sensitivity peak below 12 dB"
    MEASURED = "stability at every point of the measured response"
    NOISE = "the bound on the torque that the encoder's noise causes"
    STIFFNESS = "gains that are stiff enough"


@dataclass(frozen=True)
class Demands:
    """What one joint's design must stand, and what it is for."""

    joint: int

    inertia: tuple[float, float]
    """The range that the model predicts, over the nominal inertia."""

    worst: tuple[float, float]
    """The range in which it must be stable."""

    inertia_error: float
    """The fraction by which the true inertia may lie outside `inertia`."""

    aperiodic_share: float
    """How much of the disturbance is new in each period, in RMS."""

    disturbance: float
    """How large that is, against the other joints'."""

    noise_gain: float
    """Most RMS acceleration commanded for an RMS radian of encoder noise, in 1/s²."""

    stiffness: float = 0.0
    """The least K_p over the nominal inertia, in 1/s²."""


class Scorer:
    """The cost is the log of the error that torque steps leave after a few periods.

    Steps, because what an arm's observer cannot remove is mostly friction that reverses. The error
    after an impulse counts too: once a reversal is learned, its timing wanders from one period to
    the next, and with little damping the error climbs again after some tens of periods.
    """

    def __init__(self, space: Space, demands: Demands) -> None:
        self._space, self._demands = space, demands
        self._config = config = space.config
        self._resonances = config.model.resonances[demands.joint]
        uncertain, bandwidth = _with_errors(self._resonances), space.bandwidths[demands.joint]
        self._measured = _notable_points(config, demands.joint)

        fundamental = 2 * math.pi / config.qdob.period
        highest = 0.99 * math.pi / config.sample_time
        lowest = min(fundamental, bandwidth / 100)
        omega = np.concatenate(
            [
                np.geomspace(lowest, bandwidth / 10, 14, endpoint=False),
                np.geomspace(bandwidth / 10, highest, _GRID_POINTS),
                np.outer(np.vstack(uncertain)[:, 0], _AROUND_RESONANCE).ravel(),
            ]
        )
        self._omega = omega = np.unique(omega[omega <= highest])
        self._widths = np.gradient(omega)
        steps = self._widths / np.maximum(omega, fundamental) ** 2
        impulses = self._widths / bandwidth**2
        self._repeating = steps + _BREAKAWAY**2 * impulses
        self._new = demands.aperiodic_share**2 * steps + _WANDER**2 * impulses
        self._backlash = steps * _BACKLASH**2 * _twist(self._resonances, omega)
        self._gains = np.array([design.gain(omega) for design in space.filters.values()])
        self._ceilings = np.array([band_on_grid(x, omega).gains for x in space.filters.values()])
        self._usual = self._plants(demands.inertia, 3, [self._resonances], [config.loop_delay])
        # Less delay can be worse for a resonance, which a lag may be damping.
        delays = [0, config.loop_delay + config.delay_spread]
        self._worst = self._plants(demands.worst, 2, uncertain, delays)

    def costs(self, points: Array) -> Array:
        """Return the cost of each of `points`."""
        error, excess = self._judge(points)
        unstable, total = excess[Demand.STABILITY] + excess[Demand.HOLD], sum(excess.values())
        # Frequency responses mean nothing for an unstable loop, so it ranks below all others.
        ranks = [10 * INFEASIBLE + unstable + excess[Demand.NOISE], INFEASIBLE + total]
        return np.select([unstable > 0, total > 0], ranks, error)

    def broken(self, point: Array) -> tuple[Demand, ...]:
        """Return the demands that a point breaks, the worst first."""
        excess = self._judge(point[None])[1]
        found = sorted((each for each in Demand if excess[each][0]), key=lambda x: -excess[x][0])
        return (Demand.STABILITY,) if Demand.STABILITY in found else tuple(found)

    def _judge(self, points: Array) -> tuple[Array, dict[Demand, Array]]:
        """Return each design's cost if it is sound, and the log of its excess over each demand."""
        demands, omega = self._demands, self._omega
        law, filters = self._space.candidates(points, slice(demands.joint, demands.joint + 1))
        hold = replace(law.conventional(0), ki=law.kp * estimate_rate(law.kp, law.kd, law.inertia))
        direct, learning = (part[..., 0] for part in law.response(omega))
        holding = hold.feedback(*hold.sines(omega))[0][..., 0]
        gains, ceilings = self._gains[filters], self._ceilings[filters]
        excess: dict[Demand, Array] = defaultdict(lambda: np.zeros(len(gains)))

        for plant, poles in self._worst:
            loop = Loop.closed(direct, learning, ceilings, plant)
            excess[Demand.LEARNING] += _over(np.abs(loop.contraction).max(axis=1), _CONVERGENCE)
            excess[Demand.PEAK] += _over(np.abs(loop.direct_sensitivity).max(axis=1), _WORST_PEAK)
            excess[Demand.STABILITY] += _is_unstable(direct, plant, poles)
            excess[Demand.HOLD] += _is_unstable(holding, plant, poles)

        errors, noise = [], np.zeros(len(gains))
        for plant, _ in self._usual:
            loop = Loop.closed(direct, learning, gains, plant)  # Φ is real at a harmonic.
            errors.append(self._log_error(loop))
            sensitivity = np.abs(loop.direct_sensitivity)
            peak = np.maximum(sensitivity, loop.sensitivity_ceiling).max(axis=1)
            excess[Demand.PEAK] += _over(peak, _NOMINAL_PEAK)
            power = (sensitivity * np.abs(direct)) ** 2 @ self._widths * law.sample_time / math.pi
            noise = np.maximum(noise, np.sqrt(power))
        excess[Demand.NOISE] = _over(noise, demands.noise_gain)
        excess[Demand.STIFFNESS] = _over(demands.stiffness / law.kp[:, 0], 1)

        if measured := self._measured:
            bounds = ceilings[:, omega.searchsorted(measured.frequencies).clip(max=len(omega) - 1)]
            for each, bound in ((law, bounds), (hold, 0.0)):
                risks = measured.risks(each, 1.0, self._config.loop_delay, bound).max(axis=1)
                excess[Demand.MEASURED] += _over(risks, _MOST_RISK)
        return np.mean(errors, axis=0) + _NOISE_WEIGHT * np.log(noise), excess

    def _log_error(self, loop: Loop) -> Array:
        first, steady = np.abs(loop.compliance) ** 2, np.abs(loop.unlearned) ** 2
        shrink, learned = (
            np.minimum(np.abs(loop.contraction) ** 2, 0.99),
            np.abs(loop.filter - loop.contraction),
        )
        # A joint that sticks does not answer a correction, so corrections only add up.
        left = steady + shrink**_PERIODS_TO_SETTLE + (1 + _PERIODS_TO_UNSTICK * learned) ** -2
        # What is new is met as in the first period, and then replayed until it has faded.
        replayed = 1 + learned**2 / (1 - shrink)
        # The link rings on after its backlash, which only a band that reaches so far can learn.
        repeating = (first * left) @ self._repeating + (first * steady) @ self._backlash
        return np.log(repeating + (first * replayed) @ self._new) / 2

    def _plants(
        self, inertia: tuple[float, float], count: int, resonances: list[Array], delays: list[int]
    ) -> list[tuple[ComplexArray, ComplexArray]]:
        """Return 1/P for `count` inertias or more, each with the denominator of its resonances."""
        omega, plants = self._omega, []
        count += int(math.log2(inertia[1] / inertia[0]))
        for ratio, rows, delay in product({*np.geomspace(*inertia, count)}, resonances, delays):
            rigid = ratio * sampled_inertia(omega, self._config.sample_time, delay)
            poles = np.prod([1 - (omega / w) ** 2 + 2j * z * omega / w for w, z, _ in rows], axis=0)
            plants.append((rigid / flexibility(rows, omega), poles))
        return plants


def _is_unstable(direct: ComplexArray, plant: ComplexArray, poles: ComplexArray) -> Mask:
    """Tell by Nyquist's criterion which rows of K are unstable, which is quicker than their poles.

    The integrators make the phase of a stable 1 + P·K start below zero, from where it rises to
    zero. Each unstable pair of poles puts its start a whole turn higher. The resonances' own
    `poles` are too sharp for the grid, so their phase is put in and taken out again.
    """
    loop = (1 + direct / plant) * poles
    rise = np.angle(loop[:, 1:] * loop[:, :-1].conj()).sum(axis=1)
    rise -= np.ptp(np.unwrap(np.angle(np.atleast_1d(poles))))
    return np.asarray(np.angle(1 + direct[:, -1] / plant[-1]) - rise > np.pi / 4)


def _twist(resonances: Array, omega: Array) -> Array:
    """Return what an encoder on the motor sees of a torque in the spring, in power.

    It is relative to a torque on the motor, which hardly shows at the link's own frequency.
    """
    rows = resonances[resonances[:, 2] > 0]
    rows = np.column_stack([rows[:, :2], 1 + rows[:, 2]])
    return np.abs((flexibility(rows, omega) - 1) / flexibility(resonances, omega)) ** 2


def _with_errors(resonances: Array) -> list[Array]:
    """Return what a joint's resonances may be in truth."""
    if not len(resonances):
        return [resonances]
    factors = (*_MOVED, _SOFTENED) if np.any(resonances[:, 2] < 0) else _MOVED
    return [resonances * (factor, _LESS_DAMPING, 1) for factor in factors]


def _notable_points(config: ControllerConfig, joint: int) -> MeasuredResponse | None:
    """Return the joint's measured points that its model does not stand for."""
    if not (every := MeasuredResponse.of(config, joint)):
        return None
    misfit = np.abs(every.measured - every.modelled) + every.uncertainty
    notable = misfit > _NOTABLE_MISFIT * np.abs(every.modelled)
    return MeasuredResponse(*(x[notable] for x in vars(every).values())) if notable.any() else None


def _over(values: Array, limit: float) -> Array:
    return np.log(np.maximum(values / limit, 1))
