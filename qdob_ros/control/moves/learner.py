"""Recognises each move that starts, and puts its memory in the place of the QDOB's delay line."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.learning.supervisor import LearningSupervisor
from qdob_ros.control.moves.known import KnownMoves, MoveEvent, Phase
from qdob_ros.control.moves.memory import Conditions, MoveMemory
from qdob_ros.control.moves.run import MoveRun, memory_rows
from qdob_ros.control.moves.shape import shape_of
from qdob_ros.control.moves.store import Move
from qdob_ros.control.observers import Observers
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.watch.sticking import Sticking
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.reference import ReferencePath
from qdob_ros.units import main_joints

MOST_SAMPLES = 32_768
"""Of a move that is learned, with its settling: 65 s at 500 Hz."""

_AT_REST = 0.05  # rad/s; a move that takes over from a faster reference is another each time
_AS_GOOD_AS_ENDED = 0.03  # s before its end; a program that only sleeps sends the next goal by then
_HIDDEN_LOAD = 2.0  # times the friction; a joint at rest sticks anywhere in a band this wide
_CLOSE_ENOUGH = 1.5e-4  # rad; to wind a sticking joint free from nearer would throw it farther
_LONGEST_GAP = 0.03  # s without a state; a line across a longer one would be learned as true


class MoveLearner:
    """It lasts as long as a control law. Times are in s, and efforts in N·m."""

    def __init__(
        self,
        config: ControllerConfig,
        gate: StateGate,
        observers: Observers,
        supervisor: LearningSupervisor,
        sticking: Sticking,
        known: KnownMoves,
    ) -> None:
        self._config, self._gate, self._observers = config, gate, observers
        self._sticking, self._known, self._store = sticking, known, known.store
        self._supervisor = supervisor
        self._run: MoveRun | None = None
        self._memories: list[MoveMemory] = []
        self._acting: MoveMemory | None = None
        self._acted: MoveMemory | None = None
        self._friction = self._aperiodic = np.zeros(len(config.joints))
        self._time, self._disturbed = 0.0, False

    @property
    def running(self) -> bool:
        """Whether a move that may be learned runs or settles."""
        return self._run is not None

    @property
    def acting(self) -> bool:
        """Whether a memory acts."""
        return self._acting is not None

    def begin(self, path: ReferencePath) -> None:
        """Note that a move starts."""
        config, store, limits = self._config, self._store, self._gate.limits
        now = self._gate.time
        self.end()
        if not (config.learns_moves and (shaped := shape_of(path, limits))):
            return
        shape, sliding = shaped
        moving = np.any(np.abs(path.at(path.start).velocity) > _AT_REST * limits.scale)
        if moving or memory_rows(shape, config.sample_time) > MOST_SAMPLES:
            return
        if not (found := store.find(shape)) and self._known.frozen:
            return
        move, joints = found or (store.add(shape), shape.shared_joints(shape, limits))
        if joints is None:
            return
        move, load = store.count_run(move), self._observers.carried
        self._run = MoveRun(move, shape, joints, sliding, path.start, config.sample_time, load)
        self._time, self._disturbed, self._friction = now, False, self._sticking.usual()
        conditions, self._acted = Conditions.of(config), None
        self._memories = [m for m in move.memories if m.trusted and m.conditions.fit(conditions)]
        gaps = {m: np.abs(load - m.load) / self._friction for m in self._memories}
        possible = [memory for memory, gap in gaps.items() if gap.max() < _HIDDEN_LOAD]
        if possible:
            self._acting = min(possible, key=lambda each: np.square(gaps[each]).sum())
            self._flatten()
        self._announce(move, "started", np.nan)

    def prepare(self, time: float) -> None:
        """Give the QDOB what it is to recall at the next sample, which is due at `time`."""
        if (run := self._run) and self._acting:
            self._observers.replay(run.joints, run.recall(self._acting, time))

    def after_sample(self, effort: Array, error: Array, constrained: bool) -> None:
        """Take the `effort` beyond the model's that was sent, and the `error` in rad.

        `constrained` says that a joint is saturated or blocked.
        """
        self._known.teaching.work()
        if not (run := self._run):
            return
        time = self._gate.time
        unseen = time - self._time > _LONGEST_GAP and bool(self._gate.velocity.any())
        self._disturbed |= constrained or unseen
        self._time = time
        if run.record(time, self._observers.needed - effort, error):
            self._follow_load(run, time)
        elif self._acting and run.still is not None:
            stuck = run.still & (np.abs(error) < _CLOSE_ENOUGH * self._gate.limits.scale)
            self._observers.set_aperiodic(stuck, self._aperiodic)
        self._aperiodic = self._observers.aperiodic
        if time >= run.end:
            self.end()

    def end(self, learn: bool = True) -> None:
        """End the run, if there is one. It teaches only if it has reached its last point."""
        if not (run := self._run):
            return
        acting, self._run, store = self._acting, None, self._store
        error = run.error(main_joints(self._gate.limits.prismatic))
        phase: Phase = "disturbed" if self._disturbed else "finished"
        if not learn or self._gate.time < run.arrival - _AS_GOOD_AS_ENDED:
            phase = "cut short"
        self._announce(run.move, phase, error)
        self._fade_out()
        if phase == "finished" and (move := store.get(run.move.number)):
            store.put(move.with_error(error))
            if not self._known.frozen:
                self._known.teaching.add(run, acting, error, self._friction, self._config)

    def drop_memory(self) -> bool:
        """Drop the memory that has acted in this run, if one has. A frozen store keeps it."""
        harmful, self._acted = self._acting or self._acted, None
        if not (self._run and harmful):
            return False
        self._memories.remove(harmful)
        self._fade_out()
        if not self._known.frozen and (move := self._store.get(self._run.move.number)):
            self._store.put(move.without_memory(harmful))
        return True

    def retune(self, config: ControllerConfig) -> None:
        """Take new parameters, before the observers do."""
        self.end()
        self._config = config

    def _announce(self, move: Move, phase: Phase, error: float) -> None:
        event = MoveEvent(self._gate.stamp_ns, move.number, move.runs, phase, self.acting, error)
        self._known.events.append(event)

    def _follow_load(self, run: MoveRun, time: float) -> None:
        """Change to the memory that agrees with the run so far, or to none."""
        distances = {
            each: each.load_distance(run.levels, self._friction) for each in self._memories
        }
        best = min(
            (m for m in distances if distances[m] < 1), key=distances.__getitem__, default=None
        )
        kept = self._acting and not distances[self._acting] >= 1
        if self._disturbed or not self._store.get(run.move.number):
            self._fade_out()
        elif kept:
            return
        elif best:
            self._acting = best
            self._observers.change_over(run.joints, run.recall(best, time))
            self._supervisor.note_new_estimates()
        else:
            self._fade_out()

    def _fade_out(self) -> None:
        """Keep what the memory gives at this moment, as a load that the observers go on from."""
        if self._acting:
            self._acting, self._acted = None, self._acting
            self._flatten()

    def _flatten(self) -> None:
        self._observers.flatten(self._observers.carried)
        self._aperiodic = self._observers.aperiodic
        self._supervisor.note_new_estimates()
