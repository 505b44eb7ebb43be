"""Scores many candidate designs for a joint of unit inertia at once."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.tuning_space import Candidates, Space
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.holding import estimate_rate
from qdob_ros.stability.learning_filter import band_on_grid
from qdob_ros.stability.linear_arm import LinearArm, flexibility
from qdob_ros.stability.loop import Loop, sampled_inertia
from qdob_ros.stability.measured import MeasuredResponse
from qdob_ros.stability.poles import loop_matrix
from qdob_ros.stability.transfer import ComplexArray, LinearLaw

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
_MEASURED_ALLOWANCE = 0.04  # above the convergence factor, as a risk has the uncertainty in it
_NOTABLE_MISFIT = 0.1  # of the model's response; the margins on inertia and delay cover less
_GRID_POINTS = 110  # from a tenth of the bandwidth up: steps of about 4 %, and quick to score
_AROUND_RESONANCE = np.geomspace(0.8, 1.2, 21)  # steps of 2 %, as the grid is too coarse for a peak


class Demand(Enum):
    """What can be in the way of a design."""

    STABILITY = "stability with the margins on inertia and delay"
    HOLD = "a stable hold with the same gains"
    DOB = "a stable DOB at dob.cutoff with the same gains"
    LEARNING = "learning that converges with the margins on inertia and delay"
    PEAK = "a sensitivity peak below 12 dB"
    MEASURED = "stability at every point of the measured response"
    NOISE = "the bound on the torque that the encoder's noise causes"
    STIFFNESS = "gains that are stiff enough to carry the arm"


@dataclass(frozen=True)
class Demands:
    """What a design must stand, and what it is for."""

    inertia_error: float
    """The fraction by which the true inertia may lie outside `inertia`."""

    dob_error: float | None
    """The same for the DOB with these PD gains. None if they need not suit it."""

    aperiodic_share: float
    """How much of the disturbance is new in each period, in RMS."""

    joints: tuple[int, ...] = ()
    """The indices of those whose resonances and measured responses count."""

    inertia: tuple[float, float] = (1.0, 1.0)
    """The range that the model predicts, over the nominal inertia."""

    noise_gain: float = math.inf
    """Most RMS acceleration commanded for an RMS radian of encoder noise, in 1/s²."""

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


class Scorer:
    """The cost is the log of the error that torque steps leave after a few periods.

    Steps, because what an arm's observer cannot remove is mostly friction that reverses. The error
    after an impulse counts too: once a reversal is learned, its timing wanders from one period to
    the next, and with little damping the error climbs again after some tens of periods.
    """

    def __init__(self, space: Space, demands: Demands) -> None:
        self._space, self._demands = space, demands
        self._config = config = space.config
        distinct = {config.model.resonances[j].tobytes(): j for j in demands.joints}
        self._resonances = [config.model.resonances[joint] for joint in distinct.values()]
        self._uncertain = [each for rows in self._resonances for each in _with_errors(rows)]
        self._measured = _notable_points(config, demands.joints)

        fundamental = 2 * math.pi / config.qdob.period
        highest = 0.99 * math.pi / config.sample_time
        lowest = min(fundamental, space.bandwidth / 30)
        omega = np.concatenate(
            [
                np.geomspace(lowest, space.bandwidth / 10, 12, endpoint=False),
                np.geomspace(space.bandwidth / 10, highest, _GRID_POINTS),
                np.outer(np.vstack(self._uncertain)[:, 0], _AROUND_RESONANCE).ravel(),
            ]
        )
        self._omega = omega = np.unique(omega[omega <= highest])
        self._widths = np.gradient(omega)
        steps = self._widths / np.maximum(omega, fundamental) ** 2
        impulses = self._widths / space.bandwidth**2
        self._repeating = steps + _BREAKAWAY**2 * impulses
        self._new = demands.aperiodic_share**2 * steps + _WANDER**2 * impulses
        self._backlash = [steps * _BACKLASH**2 * _twist(rows, omega) for rows in self._resonances]
        self._gains = np.array([design.gain(omega) for design in space.filters.values()])
        self._ceilings = np.array([band_on_grid(x, omega).gains for x in space.filters.values()])

    def costs(self, points: Array) -> Array:
        """Return the cost of each of `points`."""
        costs = []
        for error, excess in map(self._judge, self._variants(points)):
            growth = sum(excess[each] for each in (Demand.STABILITY, Demand.HOLD, Demand.DOB))
            total = sum(excess.values())
            # Frequency responses mean nothing for an unstable loop, so it ranks below all others.
            ranks = [10 * INFEASIBLE + growth, INFEASIBLE + total]
            costs.append(np.select([growth > 0, total > 0], ranks, error))
        return np.max(costs, axis=0)

    def broken(self, point: Array) -> tuple[Demand, ...]:
        """Return the demands that a point breaks, the worst first."""
        excesses = [self._judge(each)[1] for each in self._variants(point[None])]
        worst = {demand: max(float(each[demand][0]) for each in excesses) for demand in Demand}
        found = sorted((each for each in Demand if worst[each] > 0), key=lambda x: -worst[x])
        return (Demand.STABILITY,) if Demand.STABILITY in found else tuple(found)

    def _variants(self, points: Array) -> list[Candidates]:
        """Return the designs, and also without the DOB if that is off for some joints."""
        designs = self._space.candidates(points)
        switches = self._config.qdob.aperiodic_cutoff > 0
        without = replace(designs.law, aperiodic_cutoff=np.zeros_like(designs.law.kp))
        return [designs, *[replace(designs, law=without)] * int(switches.any() != switches.all())]

    def _judge(self, designs: Candidates) -> tuple[Array, dict[Demand, Array]]:
        """Return each design's cost if it is sound, and the log of its excess over each demand."""
        law, demands, delay = designs.law, self._demands, self._config.loop_delay
        direct, learning = (part[..., 0] for part in law.response(self._omega))
        gains, ceilings = self._gains[designs.filters], self._ceilings[designs.filters]
        excess: dict[Demand, Array] = defaultdict(lambda: np.zeros(len(gains)))

        for trial_delay in (0, delay + 1):
            for plant in self._inverse_plants(demands.worst, self._uncertain, trial_delay, 4):
                loop = Loop.closed(direct, learning, ceilings, plant)
                contraction, peak = (
                    np.abs(x).max(axis=1) for x in (loop.contraction, loop.direct_sensitivity)
                )
                excess[Demand.LEARNING] += _over(contraction, demands.convergence_factor)
                excess[Demand.PEAK] += _over(peak, _WORST_PEAK)

        errors, noise = [], np.zeros(len(gains))
        plants = self._inverse_plants(demands.inertia, self._resonances, delay, 3)
        backlashes = np.repeat(self._backlash, len(plants) // len(self._backlash), axis=0)
        for plant, backlash in zip(plants, backlashes, strict=True):
            loop = Loop.closed(direct, learning, gains, plant)  # Φ is real at a harmonic.
            errors.append(self._log_error(loop, backlash))
            sensitivity = np.abs(loop.direct_sensitivity)
            peak = np.maximum(sensitivity, loop.sensitivity_ceiling).max(axis=1)
            excess[Demand.PEAK] += _over(peak, _NOMINAL_PEAK)
            power = (sensitivity * np.abs(direct)) ** 2 @ self._widths * law.sample_time / math.pi
            noise = np.maximum(noise, np.sqrt(power))
        excess[Demand.NOISE] = _over(noise, demands.noise_gain)
        excess[Demand.STIFFNESS] = _over(demands.stiffness / law.kp[:, 0], 1)

        plain = law.conventional(0)
        hold = replace(plain, ki=law.kp * estimate_rate(law.kp, law.kd, law.inertia))
        if measured := self._measured:
            filters = ceilings[
                :, self._omega.searchsorted(measured.frequencies).clip(max=len(self._omega) - 1)
            ]
            most_risk = demands.convergence_factor + _MEASURED_ALLOWANCE
            for each, bound in ((law, filters), (hold, 0.0)):
                risks = measured.risks(each, 1.0, delay, bound).max(axis=1)
                excess[Demand.MEASURED] += _over(risks, most_risk)
        excess[Demand.STABILITY] = self._growth(law, demands.worst, delay + 1)
        excess[Demand.HOLD] = self._growth(hold, demands.worst, delay + 1)
        if demands.dob_error is not None:
            dob = law.conventional(self._config.dob.cutoff)
            excess[Demand.DOB] = self._growth(dob, demands.widened(demands.dob_error), delay)
        return np.mean(errors, axis=0) + _NOISE_WEIGHT * np.log(noise), excess

    def _log_error(self, loop: Loop, backlash: Array) -> Array:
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
        repeating = (first * left) @ self._repeating + (first * steady) @ backlash
        return np.log(repeating + (first * replayed) @ self._new) / 2

    def _inverse_plants(
        self, inertia: tuple[float, float], resonances: list[Array], delay: int, count: int
    ) -> list[ComplexArray]:
        unit = sampled_inertia(self._omega, self._config.sample_time, delay)
        ratios = np.unique(np.geomspace(*inertia, count))
        shapes = [flexibility(rows, self._omega) for rows in resonances]
        return [ratio * unit / shape for shape in shapes for ratio in ratios]

    def _growth(self, law: LinearLaw, inertia: tuple[float, float], delay: int) -> Array:
        """Return how far the direct loop's poles lie outside the unit circle, at both inertias."""
        count, radii = len(law.kp), []
        for rows in self._uncertain:
            modes = np.tile(rows[:, None], (count, 1, 1, 1)) if len(rows) else None
            # Less delay can be worse for a resonance, which a lag may be damping.
            for each in {delay, 0 if len(rows) else delay}:
                for ratio in inertia:
                    arm = LinearArm(np.full((count, 1, 1), ratio), resonances=modes)
                    radii.append(np.abs(np.linalg.eigvals(loop_matrix(law, arm, each))).max(axis=1))
        return _over(np.max(radii, axis=0), 1)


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


def _notable_points(config: ControllerConfig, joints: tuple[int, ...]) -> MeasuredResponse | None:
    """Return, as one response, the joints' measured points that their models do not stand for."""
    responses = [vars(each).values() for j in joints if (each := MeasuredResponse.of(config, j))]
    if not responses:
        return None
    every = MeasuredResponse(*map(np.concatenate, zip(*responses, strict=True)))
    misfit = np.abs(every.measured - every.modelled) + every.uncertainty
    notable = misfit > _NOTABLE_MISFIT * np.abs(every.modelled)
    return MeasuredResponse(*(x[notable] for x in vars(every).values())) if notable.any() else None


def _over(values: Array, limit: float) -> Array:
    return np.log(np.maximum(values / limit, 1))
