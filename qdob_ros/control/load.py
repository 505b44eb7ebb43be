"""The load: the effort that the arm needs to stay where it is."""

import math

import numpy as np

from qdob_ros.arrays import Array, within
from qdob_ros.control.feedforward import Feedforward
from qdob_ros.trajectory.plan import Setup

GENTLE = 0.25
"""How fast a transfer fades after a change of tuning or motion, in effort limits per s.

The observers take up a change this slow without a visible error.
"""

URGENT = 5.0
"""The same, when the arm must be caught: the whole limit in 0.2 s."""

AVERAGING_TIME = 0.1
"""The time constant in s of the mean effort that is taken for the load.

It is slow against the loop's noise, and quick against a motion.
"""

_ROUNDING = 1e-12  # s; a step that fades this quickly is arithmetic, and need not pause learning
_LONGEST_OBSERVATION_GAP = 0.25  # s; a load that was observed longer ago than this is replaced


class Load:
    """The one owner of the effort that carries the arm. The law and the hold only add to it.

    Efforts are in N·m, positions in rad, and a position of None is a pose that is not known.
    """

    def __init__(
        self,
        setup: Setup,
        feedforward: Feedforward,
        earlier: "Load | None" = None,
        position: Array | None = None,
    ) -> None:
        """At `position` it is the same as the `earlier` one, whose model had another payload."""
        self._setup, self._feedforward = setup, feedforward
        self.beyond = self._effort = np.zeros(len(setup.config.joints))
        """What it has beyond the feedforward at rest. A law that runs adds this."""
        self.known = False
        """Whether anything has told what carries the arm."""
        self.fading: Array | None = None
        """What is left of the steps that transfers have hidden. Every command adds this."""
        self._position: Array | None = None
        self._fade_rate, self._observed_at = 0.0, -math.inf
        if earlier and earlier.known:
            self.set(earlier.at(position), position)
            self.fading, self._fade_rate = earlier.fading, earlier._fade_rate

    def at(self, position: Array | None) -> Array:
        """Return the whole load at `position`, to which the model's gravity moves it."""
        config, model = self._setup.config, self._setup.model
        # A URDF alone does not say that gravity is ours to supply.
        ours = config.feedforward.gravity or config.initial_effort == "model"
        if not (ours and model) or position is None or self._position is None:
            return self._effort
        return self._effort + (model.gravity(position) - model.gravity(self._position))

    def set(self, effort: Array, position: Array | None) -> None:
        """Take `effort` to carry the arm at `position`."""
        self._effort, self._position, self.known = effort, position, True
        if position is not None:
            self.beyond = effort - self._feedforward.at_rest(position)

    def set_beyond(self, beyond: Array, position: Array) -> None:
        """Take the feedforward at `position`, and `beyond` more, to carry the arm there."""
        self._effort = self._feedforward.at_rest(position) + beyond
        self.beyond, self._position, self.known = beyond, position, True

    def start(self, position: Array) -> bool:
        """Take the load from `initial_effort`, and tell whether that says what acts at first."""
        config, model = self._setup.config, self._setup.model
        if config.initial_effort == "model" and model:
            self.set(model.gravity(position), position)
        elif isinstance(config.initial_effort, list):
            self.set(np.array(config.initial_effort), position)
        elif config.initial_effort != "zero" and self.known:
            self.set(self.at(position), position)
        else:
            self.set_beyond(np.zeros_like(position), position)
            return False
        return True

    def observe(self, effort: Array, position: Array | None, time: float) -> None:
        """Learn from the effort with which someone else carries the arm at `time` in s."""
        elapsed, self._observed_at = time - self._observed_at, time
        if position is not None and 0 <= elapsed <= _LONGEST_OBSERVATION_GAP:
            before = self.at(position)
            effort = before + (effort - before) * (elapsed / (AVERAGING_TIME + elapsed))
        self.set(effort, position)

    def transfer(self, before: Array, after: Array, rate: float) -> None:
        """Hide the step from the effort `before` a change to that `after` it: a bumpless transfer.

        The difference then fades out at `rate` in effort limits per s.
        """
        if self.fading is not None:
            before, rate = before + self.fading, max(rate, self._fade_rate)
        self.fading, self._fade_rate = before - after, rate
        self.fade(_ROUNDING)

    def fade(self, elapsed: float) -> None:
        """Let `elapsed` s pass for the transfers, but no more than a sample."""
        if self.fading is not None:
            elapsed = min(elapsed, self._setup.config.sample_time)
            most = self._setup.limits.effort * (self._fade_rate * elapsed)
            left = self.fading - within(self.fading, most)
            self.fading = left if left.any() else None
