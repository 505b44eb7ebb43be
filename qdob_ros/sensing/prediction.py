"""Where the arm can be at the next joint state, going by the last two."""

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.sensing.encoders import Encoders

_ACCELERATION = 40.0  # rad/s²; twice what `qdob init` lets a trajectory have
_HEADROOM = 3.0  # times a joint's recent accelerations, which an oscillation or noise raises
_CALMING_TIME = 0.1  # s in which those are forgotten
_NOISE_COUNTS = 2.5  # rounding bends three positions in a row by up to two counts
_FINEST_COUNT = 4e-6  # rad; a simulator's exact positions count as this fine
_BETTER_FIT = 0.3  # of the miss, that another sampling time must leave to be believed


class Prediction:
    """Each joint goes on at its speed, give or take an acceleration. Units are rad and s."""

    def __init__(self, sample_time: float, scale: Array, encoders: Encoders) -> None:
        """`scale` is the factor by which a threshold in rad holds for each joint."""
        self._sample_time, self._scale, self._encoders = sample_time, scale, encoders
        self._elapsed = sample_time
        self._rows = self._rows_before = [(0.0, 0.0, 0.0)] * len(scale)
        """Each joint's velocity, its recent acceleration, and the acceleration that it may have."""
        self._least: list[float] = []
        self._count: Array | None = None
        self.known = False
        """Whether there are two states to go by."""

    def forget(self) -> None:
        """Note that the newest state does not follow from the one before."""
        self.known = False

    def update(self, steps: list[float], elapsed: float) -> None:
        """Take each joint's travel in the `elapsed` s that led to the newest state.

        This and `fits` run on every sample, and on so few joints floats are quicker than arrays.
        """
        if (count := self._encoders.count) is not self._count:
            self._count = count
            self._noise = _NOISE_COUNTS * np.maximum(count, _FINEST_COUNT * self._scale)
            by_noise = self._noise / self._sample_time**2
            self._least = np.maximum(_ACCELERATION * self._scale, by_noise).tolist()
        weight = self.known * 2 * _HEADROOM / (elapsed + self._elapsed)
        calming, rows = 1 / (1 + elapsed / _CALMING_TIME), []
        for step, (before, recent, _), least in zip(steps, self._rows, self._least):
            velocity = step / elapsed
            change, recent = abs(velocity - before) * weight, recent * calming
            recent = change if change > recent else recent
            rows.append((velocity, recent, recent if recent > least else least))
        self._rows_before, self._rows, self._elapsed, self.known = self._rows, rows, elapsed, True

    def fits(self, steps: list[float], elapsed: float) -> bool:
        """Tell whether the joints can have made these `steps` in `elapsed` s."""
        if not (self.known and any(steps)):
            return self.known and not self._moving()
        spread = self._spread(elapsed)
        for step, (velocity, _, acceleration) in zip(steps, self._rows):
            if abs(step - velocity * elapsed) > acceleration * spread:
                return False
        return True

    def doubted(self, travel: Array, elapsed: float, still: Mask) -> Mask:
        """Return the joints that cannot have made their `travel` in `elapsed` s.

        Those that are `still` must have stopped within a sample, however long ago that is.
        """
        step = np.abs(self._velocity) * self._sample_time
        if not travel.any():
            # All joints at once do not stop dead, however slow they are.
            return step > self._noise
        far = np.abs(self.miss(travel, elapsed)) > self._acceleration * self._spread(elapsed)
        return far | (still & (step > self._acceleration * self._spread(self._sample_time)))

    def miss(self, travel: Array, elapsed: float) -> Array:
        """Return how far a `travel` in `elapsed` s is from the prediction."""
        return travel - self._velocity * elapsed

    def confirms(self, travel: Array, elapsed: float, earlier: Array, then: float) -> bool:
        """Tell whether the arm goes on as its `earlier` travel in `then` s showed, as if knocked.

        A reading that is only wrong comes back, or stays off by the same amount. The miss of a real
        motion grows with the time, or with its square or cube.
        """
        earlier_miss = self.miss(earlier, then)
        worst, ratio = np.abs(earlier_miss / self._acceleration).argmax(), elapsed / then
        growth = self.miss(travel, elapsed)[worst] / earlier_miss[worst]
        return bool(travel[worst] != earlier[worst] and (1 + ratio) / 2 < growth < ratio**3 + 1)

    def slip(self, travel: Array, elapsed: float, period: float) -> float:
        """Return ±`period` in s if the positions were taken a sample later or earlier, or else 0.

        That happens as the driver's clock drifts past the arm's. A joint that rings also doubles
        its step now and then, but its last acceleration has foretold that.
        """
        gained = (self._velocity - [row[0] for row in self._rows_before]) / self._elapsed
        misses = self.miss(travel, elapsed) - np.outer((0, self._spread(elapsed)), gained)
        miss = np.linalg.norm(misses / self._noise, axis=1).min()
        for slip in (period, -period)[: 1 + (elapsed > 1.5 * period)] if miss > 1 else ():
            if np.linalg.norm(self.miss(travel, elapsed + slip) / self._noise) < _BETTER_FIT * miss:
                return slip
        return 0.0

    @property
    def _velocity(self) -> Array:
        return np.array([row[0] for row in self._rows])

    @property
    def _acceleration(self) -> Array:
        return np.array([row[2] for row in self._rows])

    def _moving(self) -> bool:
        for (velocity, _, _), noise in zip(self._rows, self._noise.tolist()):
            if abs(velocity) * self._sample_time > noise:
                return True
        return False

    def _spread(self, elapsed: float) -> float:
        """Return the travel for each rad/s² since the middle of the last step."""
        return elapsed * (elapsed + self._elapsed) / 2
