"""Corrects each goal of an arm that takes only positions, and learns from how the arm ran it."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.corrector import learning
from qdob_ros.corrector.file import CorrectorFile
from qdob_ros.corrector.goal import Shaper, reference_of
from qdob_ros.corrector.grid import grid
from qdob_ros.corrector.measurement import (
    Measurement,
    UnusableRunError,
    checked_states,
    is_echo,
    measure,
)
from qdob_ros.corrector.recall import Recall
from qdob_ros.corrector.sent_goal import SAME_POINT, SentGoal
from qdob_ros.corrector.servo_model import foreseen, predicted, terms_of
from qdob_ros.errors import InputError, ParameterError, TrajectoryError
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.store.servo import ServoEstimate
from qdob_ros.store.shape import FRACTIONS, POINTS, SHORTEST_MOVE, Shape
from qdob_ros.store.store import Store
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.spline import Spline

ECHO = (
    "The joint states are the command itself, so no error can be seen or corrected. Have the "
    "driver report what the encoders measure: turn off its `open_loop` or mock hardware."
)

_SLOWED = 0.03  # share by which a run may seem to take longer; friction makes up to half of that
_UNREAD_NOTICES = 16
_KEPT_GOALS = 4  # a refused one gives way to the one before it
_PUSHED = "its error was unlike that of earlier runs, as after a push"


class RunReport(NamedTuple):
    """What the joint states of one run have shown."""

    error: float = math.nan
    """The path error in rad RMS, after one shift in time for the whole run."""

    start: float = math.nan
    """When the goal seems to have begun, in s on the states' clock. That includes the lag."""

    not_learned: str | None = None
    """Why nothing was learned from it, as a clause."""


class Corrector:
    """Call `correct` for each goal, send what it returns, and give `learn` the run's states."""

    def __init__(self, config: CorrectorConfig, model: ArmModel | None = None) -> None:
        if not isinstance(config, CorrectorConfig):
            raise ParameterError(
                "These parameters are for an arm that takes torques. Write the corrector's with "
                "`qdob init URDF --command position`."
            )
        self.config, self.model = config, model
        self.limits = Limits.of(config, model)
        self.store = Store(self.limits)
        self.notices: deque[str] = deque(maxlen=_UNREAD_NOTICES)
        """Warnings for the user. The caller takes them out."""
        self.file = CorrectorFile(config, model, self.store, self.notices.append)
        self.remark: str | None = None
        """Why the newest goal is not corrected, although `qdob.compensate` is on."""
        self.echoes = False
        """Whether the last run's states were only the command."""
        self._sent: deque[SentGoal | None] = deque(maxlen=_KEPT_GOALS)

    @property
    def goal(self) -> SentGoal | None:
        """The newest that the arm has not refused, unless that could not be read."""
        return self._sent[-1] if self._sent else None

    @property
    def estimate(self) -> ServoEstimate:
        """The model of the servos."""
        return self.store.servos or ServoEstimate.unknown(len(self.config.joints))

    def correct(self, waypoints: Waypoints, position: ArrayLike | None = None) -> Waypoints:
        """Return the goal to send. One that cannot be corrected comes back as it is.

        `position` in rad is where the arm is. A goal without a point at time 0 starts there.
        """
        before, self.remark = self.goal, None
        self.pass_on()
        if position is None and before:
            position = before.last_command if before.seen_at is None else before.seen_at
        try:
            pose = None if position is None else np.asarray(position, float)
            curve = reference_of(waypoints, self.config, self.limits, pose)
            self._sent[-1] = goal = SentGoal(curve, waypoints)
            self._prepare(goal, before)
        except TrajectoryError as error:
            self.remark = str(error) if self.config.compensates else None
            return waypoints
        return goal.waypoints

    def pass_on(self) -> None:
        """Note that the arm gets a goal that has not been through `correct`."""
        self._sent.append(None)

    def abandon(self, goal: SentGoal | None = None) -> None:
        """Note that the arm has refused or cut short the newest goal, or this one."""
        if goal is None and self._sent:
            self._sent.pop()
        elif goal in self._sent:
            self._sent.remove(goal)
        if self.goal:
            self.goal.seen_at = None

    def learn(
        self, times: ArrayLike, positions: ArrayLike, goal: SentGoal | None = None
    ) -> RunReport:
        """Take the joint states of the newest goal's run, or of this one's. Raises `InputError`.

        `times` are in s on any clock, and `positions` in rad, with a column for each of `joints`.
        """
        times, positions = checked_states(times, positions, len(self.config.joints))
        if not (goal := goal or self.goal):
            return RunReport(not_learned="no goal has run that can be measured")
        if len(times):
            goal.seen_at = positions[-1]
        terms, goal.terms, report = goal.terms, None, RunReport()
        try:
            if terms is None:
                raise UnusableRunError("the move is too short, or was learned from already")
            measured = measure(goal.curve, times, positions, self.limits)
            report = RunReport(measured.rms, measured.start)
            if is_echo(goal.sent or goal.curve, times, positions, self.limits, measured.start):
                self.notices += [ECHO] * (not self.echoes)
                self.echoes = True
                raise UnusableRunError("the joint states are only the command")
            self.echoes = False
            self._update(goal, terms, measured)
        except UnusableRunError as reason:
            return report._replace(not_learned=str(reason))
        return report

    def save(self) -> None:
        """Write what was learned to `qdob.warm_start`, if that is set."""
        try:
            self.file.save(self.file.snapshot())
        except InputError as error:
            self.notices.append(f"qdob.warm_start: {error}")

    def _prepare(self, goal: SentGoal, before: SentGoal | None) -> None:
        """Fill in what is sent, after the goal `before`. Raises `TrajectoryError`."""
        curve, config, scale = goal.curve, self.config, self.limits.scale
        states = curve.sample(grid(curve.end))
        meant = start = first = states[0, 0]
        if before:
            meant, start = before.leaves(first, self.limits)
        shape = _shape(curve, meant - first, scale)
        wanted = 0 * states[:, 0]
        if shape.length(scale) >= SHORTEST_MOVE:
            found = self.store.start_run(shape)
            goal.recall = Recall(*found, shape) if found else None
            goal.terms = terms = terms_of(states, self.model, scale)
            memory = goal.recall.memory() if goal.recall and config.compensates else None
            if memory and memory.trusted:
                wanted = memory.upcoming + predicted(terms, memory.coefficients)
            elif config.compensates and self.estimate.trusted:
                wanted = foreseen(self.estimate, terms, scale)
        jumps = np.abs(start - first).max() > SAME_POINT
        if config.compensates:
            changes = wanted.any() or jumps or len(goal.waypoints.times) > config.max_points
        else:  # Only what the last correction has left is still taken away.
            changes = jumps and before is not None and before.corrected
        if changes:
            sent = Shaper(config, self.limits).corrected(curve, states, wanted, start)
            goal.waypoints, goal.corrected = sent, bool(wanted.any())
            goal.sent = Spline(sent.times, sent.positions, sent.velocities)

    def _update(self, goal: SentGoal, terms: Array, measured: Measurement) -> None:
        """Learn from a run. Raises `UnusableRunError`."""
        store, times = self.store, grid(goal.curve.end)
        states = goal.curve.sample(times)
        run = learning.MeasuredRun(
            terms,
            states[:, 1],
            (goal.sent or goal.curve).sample(times)[:, 0] - states[:, 0],
            measured.error,
            measured.rows,
            Shaper(self.config, self.limits).cutoff(goal.curve.end),
            self.limits.scale,
        )
        if abs(run.slowing()) > _SLOWED:
            raise UnusableRunError("the arm was slowed, paused or stopped")
        if store.frozen:
            raise UnusableRunError("learning is frozen")
        entry = goal.recall and store.get(goal.recall.entry.number)
        recall = replace(goal.recall, entry=entry) if goal.recall and entry else None
        memory = recall and recall.memory()
        if recall and memory and memory.trusted and not goal.corrected:
            store.put(recall.entry.with_error(measured.rms))
            memory = recall = None  # An uncorrected run says nothing of it.
        repeats = learning.agrees(memory, run) if memory else None
        if recall and memory and memory.trusted and not (repeats or memory.missed):
            store.put(recall.missed())
            raise UnusableRunError(_PUSHED)
        estimate = learning.model_after(self.estimate, run, repeats)
        store.put_model(estimate)
        if recall:
            if memory and repeats:
                memory = learning.memory_after(memory, run, estimate.coefficients)
            else:
                memory = learning.first_memory(run, estimate.coefficients)
            store.put(recall.holding(memory).with_error(measured.rms))
        if estimate.misses:
            raise UnusableRunError(_PUSHED)


def _shape(curve: Spline, offset: Array, scale: Array) -> Shape:
    """Return that of the move which is meant, whose start is `offset` in rad from this one's.

    A planner starts where the arm has sagged to, which changes as the correction takes hold.
    """
    poses = curve.sample(np.linspace(0, curve.end, 2 * POINTS - 1))[:, 0]
    shape = Shape.of(poses, curve.end, scale)
    return replace(shape, poses=shape.poses + np.outer(1 - FRACTIONS, offset))
