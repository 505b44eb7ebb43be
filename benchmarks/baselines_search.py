"""Searches the baselines' gains on the linear arm, for the least error within the demands."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from baselines_laws import Learning, PdDob, Pid
from baselines_linear import LinearArm
from scipy.linalg import block_diag
from scipy.optimize import minimize

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError

_INERTIA_ERRORS = (0.8, 1.2)
_SHARPEST = 30.0  # norm of S in the worst case; a sharper peak could slip between the frequencies
_MOST_ECHO = 0.99  # of an error that learning may leave after one period, in the worst case
_POPULATION, _GENERATIONS, _SWEEPS = 30, 10, 4
_PRICES = (2.0, 0.1)  # in the first sweep and the last, as exponents on that norm
_POLISHING_ROUNDS = 3
_REACH = 1.0  # of one round in each coordinate
_POLISHING_STEPS = 30  # at most, in one round
_NUDGE = 1e-5  # of a coordinate, for its gradient
_SLACK = 2e-3  # inside each limit, as the polishing comes up to it from outside
_BAND = 12  # frequencies
_REFUSED = 1e3  # above any logarithm of an error

# A point's coordinates are logarithms, and these are a cautious start and the bounds of each.
# The first is ω = √(kp/M) times the loop's lag, and the second the PD law's damping ratio.
_PD = [(0.3, 1e-3, 1.5), (0.8, 0.02, 5.0)]
_COORDINATES = {
    "pid": [*_PD, (0.1, 1e-3, 3.0)],  # i/(p·ω)
    "pid_exact_velocity": [*_PD, (0.1, 1e-3, 3.0)],
    "pd": [*_PD, (6.0, 0.2, 1e3)],  # the derivative's cutoff over ω
    # That again, the observer's cutoff over ω, and its inertia over M.
    "dob": [*_PD, (6.0, 0.2, 1e3), (0.1, 1e-2, 30.0), (0.5, 1e-2, 2.0)],
}


@dataclass(frozen=True)
class Demands:
    """What a tuning must meet, besides being stable with one more sample and 20 % in inertia."""

    masses: Array
    """The mass matrices along the motion, in kg·m²."""

    peak: float
    """The highest nominal |S|."""

    noise_gain: Array
    """Each joint's highest RMS effort over the encoder's RMS rounding, in N·m/rad."""

    through_mass: bool = False
    """Whether the law goes through the mass matrix, so that `masses` are the nominal inertias."""

    def cases(self, delay: int) -> list[tuple[Array, int]]:
        """Return every mass matrix and delay that must be stable."""
        wrong = [error * mass for mass in self.masses for error in _INERTIA_ERRORS]
        return [(mass, samples) for samples in range(delay + 1, -1, -1) for mass in wrong]


class FeedbackSearch:
    """Searches widely for each joint with the other loops closed, then closely for all at once."""

    def __init__(self, kind: str, arm: LinearArm, demands: Demands, disturbance: Array) -> None:
        """`disturbance` is the size of what the feedforward misses, frequencies by joints."""
        self._kind, self._arm, self._demands = kind, arm, demands
        self._disturbance = disturbance * np.sqrt(arm.shares)[:, None]
        self._start, self._lowest, self._highest = np.log(_COORDINATES[kind]).T
        # The search watches the extreme cases, and each other one once that has been unstable.
        scale = np.outer(arm.inertia, arm.inertia) ** -0.5
        modes = np.linalg.eigvalsh(demands.masses * scale)
        lightest = demands.masses[modes[:, 0].argmin()] * _INERTIA_ERRORS[0]
        heaviest = demands.masses[modes[:, -1].argmax()] * _INERTIA_ERRORS[1]
        self._watched = [(lightest, arm.delay + 1), (heaviest, arm.delay + 1), (lightest, 0)]

    def best(self, seed: int = 1) -> Pid | PdDob:
        """Return the law with the least error that was found."""
        points, random = self._cautious(), np.random.default_rng(seed)
        spread = random.normal(size=(len(points), _POPULATION, points.shape[1]))
        populations = np.clip(points[:, None] + spread, self._lowest, self._highest)
        for price in np.geomspace(*_PRICES, _SWEEPS):
            trial = points.copy()
            for joint, population in enumerate(populations):
                trial[joint] = self._evolve(
                    population, trial[joint], self._cost(trial, joint, price), random
                )
            points = trial if self._is_stable(trial) else points
        for _ in range(_POLISHING_ROUNDS):
            trial = self._polished(points)
            points = trial if self._is_stable(trial) else points
        return self._law(points, self._arm.inertia)

    def _law(self, points: Array, inertia: Array) -> Pid | PdDob:
        speed, damping, *rest = np.exp(points).T
        frequency = speed / ((self._arm.delay + 1.5) * self._arm.sample_time)
        kp, kd = inertia * frequency**2, 2 * damping * inertia * frequency
        if self._kind.startswith("pid"):
            return Pid(kp, rest[0] * frequency * kp, kd, exact_velocity=self._kind != "pid")
        cutoff, share = rest[1:] or (0 * kp, 1 + 0 * kp)
        return PdDob(kp, kd, rest[0] * frequency, cutoff * frequency, share * inertia)

    def _cautious(self) -> Array:
        """Return a start that meets the demands, by slowing all joints down alike."""
        points = np.tile(self._start, (len(self._arm.joints), 1))
        while points[0, 0] > self._lowest[0]:
            costs = (self._cost(points, joint)(point[None]) for joint, point in enumerate(points))
            fits = all(cost < _REFUSED for cost in costs)
            if fits and self._is_stable(points):
                return points
            points[:, 0] -= 0.25
        raise ParameterError(
            f"No {self._kind} meets the demands, however slow. Check that gains.*.inertia fits "
            "the URDF and its rotors, and that the peak is above 1.5."
        )

    def _is_stable(self, points: Array) -> bool:
        """Test every case. One that is unstable is watched from then on."""
        law = self._law(points, self._arm.inertia)
        for case in self._demands.cases(self._arm.delay):
            if not self._arm.is_stable(law, *case):
                self._watched.append(case)
                return False
        return True

    def _loops(self, points: Array) -> tuple[list["_Closed"], list["_Closed"]]:
        """Return the errors at a few poses, and the sensitivities in the watched cases."""
        arm, masses = self._arm, self._demands.masses
        law, root = self._law(points, arm.inertia), np.sqrt(arm.inertia)
        errors = [
            _Closed(arm.compliance(law, mass, arm.delay), np.eye(len(root)), self._disturbance)
            for mass in masses[:: math.ceil(len(masses) / 3)]
        ]
        margins = [
            _Closed(
                arm.compliance(law, *case), arm.inverse_plant(*case) / root[:, None], root[None]
            )
            for case in self._watched
        ]
        return errors, margins

    def _figures(self, loops: tuple, point: Array, joint: int, candidates: Array) -> "_Figures":
        """Score `candidates` in the place of one joint's `point`, while the others stay."""
        arm, demands, (errors, margins) = self._arm, self._demands, loops
        present, laws = (self._law(each, arm.inertia[joint]) for each in (point[None], candidates))
        change = arm.gain(laws, joint) - arm.gain(present, joint)
        sensitivity, noise = arm.sensitivity_and_noise(laws, joint=joint)
        own = np.vstack([_by_band(sensitivity) / demands.peak, noise / demands.noise_gain[joint]])
        shared = np.vstack([_by_band(each.squared_norm(joint, change)) for each in margins])
        return _Figures(
            np.log(sum(each.squared_norm(joint, change).sum(axis=0) for each in errors)),
            np.log(own),
            np.log(shared / _SHARPEST**2) / 2,
            sum(each.destabilises(joint, change) for each in margins),
        )

    def _cost(self, points: Array, joint: int, price: float = 0.0):
        """Return a function that ranks candidates for one joint.

        The joints share the coupled loop's margin. Without a `price` on it, the first would use it
        all up.
        """
        loops, point = self._loops(points), points[joint].copy()

        def cost(candidates: Array) -> Array:
            error, own, shared, unstable = self._figures(loops, point, joint, candidates)
            excess = own.max(axis=0).clip(0) + shared.max(axis=0).clip(0) + 10 * unstable
            return np.where(excess > 0, _REFUSED + excess, error + price * shared.max(axis=0))

        return cost

    def _polished(self, points: Array) -> Array:
        """Move all joints at once along the gradients, within `_REACH`."""
        count, size = points.shape
        nudges = _NUDGE * np.eye(size + 1, size, -1)
        feasible = {}

        @cache
        def linearised(flat: tuple) -> tuple[Array, Array]:
            """Return the error and then every excess, and their gradients."""
            here = np.reshape(flat, points.shape)
            loops = self._loops(here)
            each = [self._figures(loops, at, joint, at + nudges) for joint, at in enumerate(here)]
            common = [np.vstack([figures.error, figures.shared]) for figures in each]
            own = [figures.own for figures in each]
            values = np.concatenate([rows[:, 0] for rows in (common[0], *own)])
            slopes = [(rows[:, 1:] - rows[:, :1]) / _NUDGE for rows in (*common, *own)]
            law = self._law(here, self._arm.inertia)
            if not all(self._arm.is_stable(law, *case) for case in self._watched):
                values[0] += 10  # Beyond the edge the peaks fall again, so the step is taken back.
            elif values[1:].max() <= 0:
                feasible[flat] = values[0]
            return values, np.vstack([np.hstack(slopes[:count]), block_diag(*slopes[count:])])

        lowest = np.maximum(points - _REACH, self._lowest).ravel()
        highest = np.minimum(points + _REACH, self._highest).ravel()
        minimize(
            lambda x: linearised(tuple(x))[0][0],
            points.ravel(),
            jac=lambda x: linearised(tuple(x))[1][0].copy(),
            method="SLSQP",
            bounds=list(zip(lowest, highest, strict=True)),
            constraints={
                "type": "ineq",
                "fun": lambda x: -linearised(tuple(x))[0][1:] - _SLACK,
                "jac": lambda x: -linearised(tuple(x))[1][1:],
            },
            options={"maxiter": _POLISHING_STEPS, "ftol": 1e-3},
        )
        return np.reshape(min(feasible, key=feasible.get, default=points), points.shape)

    def _evolve(self, population: Array, present: Array, cost, random) -> Array:
        """Improve `population` in place by differential evolution, and return its best point."""
        population[cost(population).argmax()] = present
        costs = cost(population)
        for _ in range(_GENERATIONS):
            first, second = (random.permutation(population) for _ in range(2))
            leaders = population[random.choice(costs.argsort()[:5], _POPULATION)]
            size = random.uniform(0.4, 1.0, (_POPULATION, 1))
            trials = population + size * (leaders - population + first - second)
            trials = np.clip(trials, self._lowest, self._highest)
            better = (new := cost(trials)) < costs
            population[better], costs[better] = trials[better], new[better]
        return population[costs.argmin()] if costs.min() < _REFUSED else present


class _Figures(NamedTuple):
    """One column for each candidate. An excess is the logarithm of a value over its limit."""

    error: Array
    """The logarithm of the arm's mean square error."""

    own: Array
    """The excess of the joint's sensitivity in each band, and of its noise."""

    shared: Array
    """The excess of the coupled sensitivity, in each band of each watched case."""

    unstable: Array


class _Closed:
    """What becomes of left·compliance·diag(right) when one joint's K changes.

    That change has rank one, so a candidate needs no inverse of a matrix.
    """

    def __init__(self, compliance: Array, left: Array, right: Array) -> None:
        columns, rows = left @ compliance, compliance * right[:, None]
        whole = columns * right[:, None]
        self._own = np.diagonal(compliance, axis1=1, axis2=2)
        self._before = (abs(whole) ** 2).sum(axis=(1, 2))[:, None]
        self._cross = (columns * (whole.conj() @ rows.swapaxes(1, 2))).sum(axis=1)
        self._square = (abs(columns) ** 2).sum(axis=1) * (abs(rows) ** 2).sum(axis=2)

    def squared_norm(self, joint: int, change: Array) -> Array:
        """Return the sum of its squared elements, frequencies by candidates."""
        size = change / (1 + change * self._own[:, [joint]])
        cross, square = self._cross[:, [joint]], self._square[:, [joint]]
        return self._before - 2 * (size * cross).real + abs(size) ** 2 * square

    def destabilises(self, joint: int, change: Array) -> Array:
        """Tell by Nyquist's criterion which candidates turn a stable loop unstable."""
        ratio = 1 + change * self._own[:, [joint]]
        turns = np.angle(ratio[1:] * ratio[:-1].conj()).sum(axis=0) + np.angle(ratio[0])
        return abs(turns) > np.pi / 2


def widest_learning(
    arm: LinearArm, demands: Demands, law: PdDob, gain: float, order: int
) -> Learning:
    """Return the learning whose cutoffs are the highest that converge and are quiet enough."""
    root, count = np.sqrt(arm.inertia), len(arm.joints)
    loops = [
        arm.learning_loop(law, mass, error * mass, delay)
        for mass in demands.masses
        for error in _INERTIA_ERRORS
        for delay in (0, arm.delay + 1)
    ]
    left = (np.eye(count) - gain * np.array(loops)) * root / root[:, None]

    def fits(cutoff: Array) -> bool:
        learning = Learning(gain, order, cutoff)
        if np.any(arm.sensitivity_and_noise(law, learning)[1] > demands.noise_gain):
            return False
        contraction = learning.filter(arm.angles, arm.sample_time)[:, :, None] * left
        # No eigenvalue is above the norm of a power's root, and that spares most of the work.
        for _ in range(2):
            contraction = contraction @ contraction
        doubtful = contraction[np.linalg.norm(contraction, axis=(2, 3)) > _MOST_ECHO**4]
        return bool(abs(np.linalg.eigvals(doubtful)).max(initial=0) <= _MOST_ECHO**4)

    cutoff, highest = np.full(count, 1 / arm.sample_time), 2 / arm.sample_time
    while not fits(cutoff):
        cutoff = cutoff / 1.25
        if cutoff[0] < 0.1:
            raise ParameterError("No iterative learning converges on this feedback law.")
    rising = list(range(count))
    while rising:
        joint = rising.pop(0)
        trial = cutoff * np.where(np.arange(count) == joint, 1.12, 1)
        if trial[joint] < highest and fits(trial):
            cutoff = trial
            rising.append(joint)
    return Learning(gain, order, cutoff)


def _by_band(values: Array) -> Array:
    """Return the highest in each band. Unlike the highest of all, these have steady gradients."""
    return np.maximum.reduceat(values, np.arange(0, len(values), _BAND)).clip(1e-2)
