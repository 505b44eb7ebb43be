"""The QDOB's delay line as a part of the control law, and the rules on what it learns."""

import math
from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.learning.divergence import DivergenceWatch
from qdob_ros.control.learning.recurrence import RecurrenceFilter
from qdob_ros.observer.lazy_rows import Indices, LazyRows, fraction, interpolate
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.observer.period_tracker import PeriodTracker
from qdob_ros.store.entry import Conditions, Entry, Memory
from qdob_ros.store.shape import FRACTIONS, Shape
from qdob_ros.store.store import Store
from qdob_ros.trajectory.generator import ReferenceGenerator
from qdob_ros.trajectory.plan import Setup
from qdob_ros.trajectory.state import State

_PERIOD_MATCH = 0.005  # relative; a delay line of another length has not learned this motion


class PeriodicLearner:
    """The delay line holds the disturbance beyond the load, and the store that beyond the model.

    Efforts are in N·m, and times in s on the reference's clock.
    """

    def __init__(
        self,
        setup: Setup,
        generator: ReferenceGenerator,
        store: Store,
        earlier: "PeriodicLearner | None" = None,
        load_change: Array | None = None,
    ) -> None:
        """It goes on from what an `earlier` one has learned, beyond a load that has changed."""
        self._config = config = setup.config
        self._scale, self._generator, self._store = setup.limits.scale, generator, store
        self.recalled = self._zero = np.zeros(len(config.joints))
        """h at the newest sample."""
        self.memory: PeriodicMemory | None = None
        self._blank = True
        """Whether the memory has only zeros. It is then left alone, to save its filter's time."""
        self._tracker: PeriodTracker | None = None
        self._motion: tuple[Shape, int, Mask] | None = None
        """The periodic motion that runs, its entry's number, and the joints that match that."""
        self._diverged: Mask | None = None
        self._paused_until, self._whole_from = -math.inf, math.inf
        if earlier:
            self._motion, self._paused_until = earlier._motion, earlier._paused_until
            self._whole_from = earlier._whole_from
        if config.observer == "qdob":
            self._take_memory(earlier, load_change)
        qdob = config.qdob
        # Friction's stick and slip at standstill would be learned, and replayed for ever. So where
        # only the motion can be periodic, and the first-order observer holds, learning waits.
        self.waits_for_motion = (
            qdob.follow_period and not qdob.track_period and bool(qdob.aperiodic_cutoff.all())
        )
        self._expect_change()

    @property
    def period(self) -> float:
        """The length of the delay line, which tracking moves."""
        config = self._config
        return self.memory.length * config.sample_time if self.memory else config.qdob.period

    @property
    def acts(self) -> bool:
        """Whether it adds a torque."""
        return self._config.compensates and not self._blank

    @property
    def has_whole_period(self) -> bool:
        """Whether it has learned all of the periodic motion that runs."""
        return self._generator.state is State.CYCLING and self._generator.time >= self._whole_from

    @property
    def slowed(self) -> bool:
        """Whether a periodic motion is not at its own speed. The memory then only acts."""
        generator = self._generator  # A stop keeps the motion's path, but has no plan.
        return generator.steady_speed != 1 and bool(generator.plan and generator.path.period)

    def step(self, elapsed: float) -> Array | None:
        """Move on by `elapsed` s of the states' time, and return h if it `acts`."""
        if self._blank or not self.memory:
            return None
        if self.slowed:  # A disturbance from outside does not slow down with us.
            elapsed *= self._generator.speed
        self.recalled = self.memory.advance(elapsed / self._config.sample_time)
        return self.recalled if self._config.compensates else None

    def upcoming(self) -> Array:
        """Return h for the next sample if it `acts`, and else zero."""
        return self.memory.upcoming() if self.memory and self.acts else self._zero

    def learn(self, correction: Array, paused: Mask | None) -> None:
        """Take the newest sample's c, except on the `paused` joints."""
        path, now = self._generator.path, self._generator.time
        repeats = path.period and self._generator.plan and now >= path.start
        idle = self.waits_for_motion and not repeats
        if idle or now < self._paused_until or not self.memory:
            return
        if self.slowed:
            if not self.has_whole_period or self._blank:
                self._whole_from = now + (path.period or 0.0)
            return
        if paused is not None:
            correction = np.where(paused, 0.0, correction)
        if self._diverged is not None:
            correction = np.where(self._diverged, 0.0, correction)
        self.memory.correct(correction)
        self._blank = False

    def prepare(self) -> None:
        """Do the filtering for the next sample now."""
        if self.memory and not self._blank:
            self.memory.prepare()

    def track(self, disturbance: Array, elapsed: float) -> float | None:
        """Take a measured disturbance, and return a new length in samples if one is found."""
        if self._tracker and self._tracker.add(disturbance, elapsed):
            return self._tracker.period / self._config.sample_time
        return None

    def review(self, error: Array) -> Mask | None:
        """Take back what has come only once. Return the joints whose learning now diverges."""
        generator, memory = self._generator, self.memory
        if self._blank or not memory or self.slowed:
            return None
        if self._recurrence:
            self._recurrence.review(generator.time, memory, self._config.sample_time)
        if not (self._config.compensates and generator.state is State.CYCLING):
            return None
        joints = self._divergence.review(generator.time, error, self.period)
        if joints is not None and self._diverged is not None:
            joints = joints & ~self._diverged
        if joints is None or not joints.any():
            return None
        self._diverged = joints if self._diverged is None else joints | self._diverged
        return joints

    def unlearn(self, samples: int) -> None:
        """Take back the newest corrections of all joints."""
        if self.memory and not self._blank:
            self.memory.unlearn(self._zero == 0, samples)

    def clear(self) -> None:
        """Forget all that the delay line holds."""
        if self.memory and not self._blank:
            self.memory.fill(self._zero)
        self.recalled, self._blank, self._paused_until = self._zero, True, -math.inf
        self._whole_from = self._generator.time + (self._generator.path.period or 0.0)
        self._expect_change()

    def enter_motion(self) -> None:
        """Note that a motion has begun."""
        path, trajectory = self._generator.path, self._generator.trajectory
        self._diverged = self._motion = None
        self._expect_change()
        if trajectory and path.period:
            self._whole_from = path.blended + path.period
            shape = Shape.of(trajectory.shape, path.period, self._scale, periodic=True)
            if found := self._store.start_run(shape):
                self._motion = shape, found[0].number, found[1]

    def keep(self, load: Array, knowledge: Array) -> None:
        """Put the last period into the store, once that is whole.

        `load` and a learned model with this `knowledge` have acted beside it.
        """
        entry, memory = self._entry(), self.memory
        if not (self._motion and entry and memory and self.has_whole_period) or self._store.frozen:
            return
        if entry.fitting(self._config) and memory.catching_up:
            return  # It was recalled only a moment ago, so what the store has will do.
        history, length = memory.snapshot(), memory.length
        last, newest = len(history) - 1, self._generator.path.phase(self._generator.time)
        phases = entry.shape.moments_in(self._motion[0])

        def from_phase_zero(rows: Indices) -> Array:
            ages = fraction(newest - np.interp(rows / last, FRACTIONS, phases)) * length
            return interpolate(history, last - ages) - load

        rows = LazyRows(len(history), from_phase_zero)
        new = Memory.of_period(Conditions.of(self._config), rows, knowledge)
        self._store.put(replace(entry, memory=new))

    def stored(self) -> Memory | None:
        """Return what the store has for the periodic motion that runs, if that is to be used."""
        qdob, entry = self._config.qdob, self._entry()
        if not (entry and (qdob.follow_period or qdob.warm_start)):
            return None
        return entry.fitting(self._config)

    def recall(self, stored: Memory, load: Array) -> None:
        """Fill the delay line with what `stored` has beyond `load`."""
        entry, path = self._entry(), self._generator.path
        assert self._motion and entry and self.memory
        (shape, _, joints), profile = self._motion, stored.disturbance
        last, phases = len(profile) - 1, shape.moments_in(entry.shape)

        def beyond_load(rows: Indices) -> Array:
            places = np.interp(rows / last, FRACTIONS, phases) * last
            return (interpolate(profile, places) + load) * joints

        self.memory.rewrite(LazyRows(len(profile), beyond_load), path.phase(self._generator.time))
        self._blank, self._paused_until, self._whole_from = False, path.blended, path.blended

    def _take_memory(self, earlier: "PeriodicLearner | None", load_change: Array | None) -> None:
        qdob = self._config.qdob
        if earlier and earlier.memory and not earlier._blank:
            self.memory, self._blank = earlier.memory.adapted(qdob, load_change), False
        else:
            self.memory = PeriodicMemory(qdob, len(self._zero))
        if qdob.track_period:
            same = earlier and earlier._config.qdob.period == qdob.period
            tracker = earlier._tracker if earlier and same else None
            self._tracker = tracker or PeriodTracker(qdob.period, qdob.sample_time)
            self.memory.set_length(self._tracker.period / qdob.sample_time)

    def _entry(self) -> Entry | None:
        """Return the entry of the motion that runs, if the delay line is as long as its period."""
        period = self._generator.path.period
        if not (self._motion and self.memory and period):
            return None
        fits = abs(self.period / period - 1) < _PERIOD_MATCH
        return self._store.get(self._motion[1]) if fits else None

    def _expect_change(self) -> None:
        """Note that the coming period will differ from the last, so all of it is worth learning."""
        self._recurrence = RecurrenceFilter() if self._config.qdob.learn_only_recurring else None
        self._divergence = DivergenceWatch(self._scale)
