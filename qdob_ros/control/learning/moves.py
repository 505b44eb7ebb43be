"""A move's memory as a part of the control law: when it acts, and what a run adds to it.

A memory covers the move and 0.3 s of settling, and its last value then stays as the load. It acts
together with the model beside which it was learned, so it stays right while the model changes. Only
the payload and the gears' warmth are always the newest.

A joint whose path differs from the learned one by over 1 mrad, and by over 5 % of its travel, goes
without the memory in that run. A joint that the move leaves where it is would hunt in its friction,
so the first-order observer lets it be within 0.15 mrad.
"""

from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array, Mask, within
from qdob_ros.control.learning.model import ModelLearner
from qdob_ros.control.learning.trial import Trial
from qdob_ros.control.learning.updates import Updates
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.store.entry import MOST_SETBACKS, Memory, memory_rows
from qdob_ros.store.shape import POINTS, SHORTEST_MOVE, Shape
from qdob_ros.store.store import MoveEvent, Phase, Store
from qdob_ros.trajectory.generator import ReferenceGenerator
from qdob_ros.trajectory.plan import Setup
from qdob_ros.units import main_joints

MOST_SAMPLES = 32_768
"""The length of the longest move that is learned, with its settling: 65 s at 500 Hz."""

_AT_REST = 0.05  # rad/s; a move that takes over from a faster reference is another each time
_SLIDING = 0.02  # rad/s; a slower joint may stick, and then its effort says nothing of its load
_AS_GOOD_AS_ENDED = 0.03  # s before its end; a program that only sleeps sends the next goal by then
_HIDDEN_LOAD = 2.0  # times the friction; a joint at rest sticks anywhere in a band this wide
_CLOSE_ENOUGH = 1.5e-4  # rad; to wind a sticking joint free from nearer would throw it farther
_LONGEST_GAP = 0.03  # s without a state; a line across a longer one would be learned as true


class MoveLearner:
    """It proposes the memory that should act, and is told what to `play`. Efforts are in N·m."""

    def __init__(
        self,
        setup: Setup,
        gate: StateGate,
        generator: ReferenceGenerator,
        store: Store,
        updates: Updates,
    ) -> None:
        self._config, self._limits, self._gate = setup.config, setup.limits, gate
        self._generator, self._store, self._updates = generator, store, updates
        self._close_enough = _CLOSE_ENOUGH * setup.limits.scale
        self.trial: Trial | None = None
        """The run of a move that may be learned, until it has settled."""
        self.acting: Memory | None = None
        self.effort: Array | None = None
        """What the acting memory has for the next sample, beyond the load."""
        self._acted: Memory | None = None
        self._model: ModelLearner | None = None
        self._surprises = 0
        self._friction = self._load = self._signs = 0 * self._close_enough
        self._time, self._speed, self._disturbed = 0.0, 1.0, False

    @property
    def slowed(self) -> bool:
        """Whether a move is not at the speed that its memory is for. That then only acts."""
        return self.trial is not None and self._generator.steady_speed != self._speed

    def begin(self, friction: Array) -> Memory | None:
        """Note that a move starts, and return its memory, whose model is to act in this run."""
        config, scale, path = self._config, self._limits.scale, self._generator.path
        if not config.learns_moves:
            return None
        samples = path.sample(np.linspace(path.start, path.end, 2 * POINTS - 1))
        shape = Shape.of(samples[:, 0], path.end - path.start, scale)
        self._speed = speed = self._own_speed(shape)
        shape = replace(shape, duration=shape.duration / speed)
        moving = np.any(np.abs(path.at(path.start).velocity) > _AT_REST * scale)
        too_long = memory_rows(shape, config.sample_time) > MOST_SAMPLES
        if moving or too_long or shape.length(scale) < SHORTEST_MOVE:
            return None
        if not (found := self._store.start_run(shape)):
            return None
        (entry, joints), sliding = found, speed * np.abs(samples[::2, 1]) > _SLIDING * scale
        self.trial = Trial(entry, shape, joints, sliding, path.start, speed, config.sample_time)
        self._signs = np.where(joints, -1.0, 0.0)
        self._time, self._disturbed, self._friction = self._gate.time, False, friction
        memory = entry.fitting(config)
        self._acted = memory if memory and memory.trusted else None
        self._announce(self.trial, "started", self._acted is not None, np.nan)
        return memory if memory and memory.setbacks < MOST_SETBACKS else None

    def set_off(self, load: Array, knowledge: Array, model: ModelLearner | None) -> bool:
        """Take what the move that has begun starts from, and tell whether its memory is to act."""
        if not self.trial:
            return False
        self.trial.load, self.trial.knowledge = load, knowledge
        self._model, self._surprises = model, model.surprises if model else 0
        return self._acted is not None

    def play(self, memory: Memory | None, load: Array) -> None:
        """Have `memory` act from the next sample on, in the place of `load`.

        What that has beyond the memory's own and beyond friction is another weight, and stays.
        """
        self.acting, self.effort = memory, None
        if memory:
            gap = load - memory.load
            self._load = memory.load + within(gap, _HIDDEN_LOAD * self._friction)
        self.prepare()

    def prepare(self) -> None:
        """Work out `effort` for the next sample."""
        if (trial := self.trial) and self.acting:
            time = self._generator.later(self._config.sample_time)
            self.effort = (trial.recall(self.acting, time) + self._load) * self._signs

    def record(self, disturbance: Array, error: Array, constrained: bool) -> None:
        """Take a sample of the trial.

        `error` is in rad, and `constrained` says that a joint is saturated or blocked.
        """
        gate = self._gate
        unseen = gate.time - self._time > _LONGEST_GAP and bool(gate.velocity.any())
        self._disturbed |= constrained or unseen or self.slowed
        self._time = gate.time
        if self.trial:
            self.trial.record(self._generator.time, disturbance, error)

    def stuck(self, error: Array) -> Mask | None:
        """Return the joints that the move leaves where they are, and that are close enough."""
        if not (self.acting and self.trial and self.trial.still is not None):
            return None
        return self.trial.still & (np.abs(error) < self._close_enough)

    def end(self, learn: bool = True) -> None:
        """End the trial. It updates a memory only if it has reached the move's last point."""
        trial, store, self.trial = self.trial, self._store, None
        if not trial:
            return
        trial.free = self._model is not None and self._model.surprises == self._surprises
        error = trial.error(main_joints(self._limits.prismatic))
        phase: Phase = "disturbed" if self._disturbed else "finished"
        if not learn or self._generator.time < trial.arrival - _AS_GOOD_AS_ENDED:
            phase = "cut short"
        self._announce(trial, phase, self.acting is not None, error)
        if phase == "finished" and (entry := store.get(trial.entry.number)):
            store.put(entry.with_error(error))
            if not store.frozen:
                self._updates.add(trial, self.acting, error, self._friction, self._config)

    def drop_memory(self) -> bool:
        """Drop the memory that has acted in this trial, if one has. A frozen store keeps it."""
        harmful, self._acted = self._acted, None
        if not (self.trial and harmful):
            return False
        if not (self._store.frozen or self.slowed) and (
            entry := self._store.get(self.trial.entry.number)
        ):
            self._store.put(replace(entry, memory=None))
        return True

    def _own_speed(self, shape: Shape) -> float:
        """Return the speed factor whose memory a move is to have.

        That of the full speed serves at any. Without it, a steady factor makes a slower move.
        """
        speed = self._generator.steady_speed
        if not speed or speed == 1:
            return 1.0
        known = self._store.find(shape)
        return 1.0 if known and known[0].fitting(self._config) else speed

    def _announce(self, trial: Trial, phase: Phase, learned: bool, error: float) -> None:
        run = trial.entry.number, trial.entry.runs
        self._store.events.append(MoveEvent(self._gate.stamp_ns, *run, phase, learned, error))
