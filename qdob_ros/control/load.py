"""The load: the effort that the arm needs to stay where it is."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, Mask
from qdob_ros.control.feedforward import model_effort
from qdob_ros.control.friction import Friction
from qdob_ros.control.history import History, Signal
from qdob_ros.control.watch.finding import Finding
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.reference import Reference

_TIME_CONSTANT = 0.1  # s; slow against the loop's noise, and quick against a motion
_LONGEST_OBSERVATION_GAP = 0.25  # s; a load that was observed longer ago than this is replaced
_LONGEST_ONSET = 2.0  # s that are searched for the last calm sample before a fault
_CALM = 0.1  # share of the largest error, below which a joint had not yet been upset
_SETTLING_TIME = 0.25  # s; until then the residual is only the initial guess
_FARTHEST_ADJUSTMENT = 0.5  # of the effort limit; the rest is left for the spring and damping
_IMPACT_TIME = 0.05  # s; an obstacle changes the effort this long before the error shows it


class _EffortAtPose(NamedTuple):
    effort: Array
    position: Array | None


class Load:
    """Efforts are in N·m, positions in rad, and a position of None is a pose that is not known.

    While a control law runs, from `begin` to `end`, the load is the feedforward at rest plus
    `resting_residual`. Otherwise it is an effort that carried the arm at some pose, which the
    model's gravity moves to any other.
    """

    def __init__(self, config: ControllerConfig, model: ArmModel | None) -> None:
        self._config, self._model = config, model
        self.residual = self._zero = np.zeros(len(config.joints))
        """The low-passed effort beyond the feedforward, from which an observer can go on."""
        self.friction = Friction(config)
        self._residual_at_start = self._sliding = self._zero
        self._renewed = False
        self._carrying: _EffortAtPose | None = None
        self._last_command: _EffortAtPose | None = None
        self._observed_at = self._began = -math.inf

    @property
    def known(self) -> bool:
        """Whether anything has told what carries the arm."""
        return self._carrying is not None

    @property
    def due(self) -> bool:
        """Whether the load is yet to be taken from `initial_effort`."""
        return self._renewed or not self.known

    @property
    def resting_residual(self) -> Array:
        """`residual` without the friction that is not fed forward, such as a payload's weight."""
        return self.residual - self._sliding

    def at(self, position: Array | None) -> Array:
        """Return the load while no control law runs."""
        return self._moved(self._carrying, position) if self._carrying else self._zero

    def last_command(self, position: Array) -> Array | None:
        """Return the command that was left acting, moved to `position`, if there is one."""
        return self._moved(self._last_command, position) if self._last_command else None

    def set(self, effort: Array, position: Array | None) -> None:
        """Take `effort` to carry the arm at `position`, whatever `initial_effort` says."""
        self._carrying, self._renewed = _EffortAtPose(effort, position), False

    def renew(self) -> None:
        """Have the load taken from `initial_effort` again."""
        self._renewed = True

    def settle(self, position: Array, acting: Array | None) -> Array | None:
        """Take the load from `initial_effort`. Return it, unless that says zero or nothing.

        `acting` is the command that still acts, if one does.
        """
        choice, effort = self._config.initial_effort, acting
        if choice == "model" and self._model:
            effort = self._model.gravity(position)
        elif isinstance(choice, list):
            effort = np.array(choice)
        elif choice == "zero":
            effort = None
        elif acting is None and self.known:
            effort = self.at(position)
        self.set(self.feedforward(position) if effort is None else effort, position)
        return effort

    def note_command(self, effort: Array, position: Array | None) -> None:
        """Note a command that is left acting."""
        self._last_command = _EffortAtPose(effort, position)

    def observe(self, effort: Array, position: Array | None, time: float) -> None:
        """Learn from a command that someone else has sent at `time` in s."""
        self.note_command(effort, position)
        elapsed, self._observed_at = time - self._observed_at, time
        if position is None or elapsed > _LONGEST_OBSERVATION_GAP:
            self._carrying = self._last_command
        elif elapsed > 0:
            self.friction.follow(time, position, effort - self.feedforward(position), False)
            carrying = _low_pass(self.at(position), effort - self.friction.effort, elapsed)
            self._carrying = _EffortAtPose(carrying, position)

    def begin(self, position: Array, time: float) -> None:
        """Note that a control law begins at `time` in s."""
        self.residual = self._residual_at_start = self.at(position) - self.feedforward(position)
        self._began, self._sliding = time, self._zero

    def follow_friction(self, time: float, position: Array, feedback: Array) -> None:
        """Learn the friction from our own effort beyond the feedforward, at `time` in s."""
        if elapsed := self.friction.follow(
            time, position, feedback, self._config.feedforward.friction
        ):
            self._sliding = _low_pass(self._sliding, self.friction.effort, elapsed)

    def update(self, feedback: Array, elapsed: float, blocked: Mask | None) -> None:
        """Learn from our own effort beyond the feedforward, except on the `blocked` joints."""
        residual = _low_pass(self.residual, feedback, elapsed)
        self.residual = residual if blocked is None else np.where(blocked, self.residual, residual)

    def adjust(self, change: Array) -> None:
        """Add the hold's correction to the residual, within bounds about where that began."""
        reach = _FARTHEST_ADJUSTMENT * self._config.limits.effort
        moved = self.residual + change - self._residual_at_start
        self.residual = self._residual_at_start + np.minimum(np.maximum(moved, -reach), reach)

    def take_back(self, joints: Mask, earlier: Array) -> None:
        """Go back to an `earlier` resting residual on `joints`."""
        self._sliding = np.where(joints, 0.0, self._sliding)
        self.residual = np.where(joints, earlier, self.residual)

    def take_known(self, findings: list[Finding], position: Array) -> None:
        """Take the loads that `findings` know, since the effort has gone into their upset."""
        for load in (each.load for each in reversed(findings) if each.load is not None):
            known, residual = np.isfinite(load), load - self.feedforward(position)
            self._residual_at_start = np.where(known, residual, self._residual_at_start)
            self.take_back(known, residual)

    def take_back_upset(self, history: History, findings: list[Finding], position: Array) -> None:
        """As `take_known`, and go back to before the present error built up on the other joints."""
        self._go_back(history, min(each.since for each in findings))
        self.take_known(findings, position)

    def _go_back(self, history: History, since: float) -> None:
        sample_time = self._config.sample_time
        times, signals = history.newest(round(_LONGEST_ONSET / sample_time) + 1)
        if not len(times):
            return
        errors = np.abs(signals[:, Signal.REFERENCE] - signals[:, Signal.POSITION])
        settled = times[:, None] > self._began + _SETTLING_TIME
        calm = (errors <= _CALM * errors.max(axis=0)) & settled
        last_calm = np.where(calm.any(axis=0), len(times) - 1 - calm[::-1].argmax(axis=0), np.inf)
        onset = np.minimum(last_calm, times.searchsorted(since) if since < math.inf else np.inf)
        before = (onset - round(_IMPACT_TIME / sample_time)).clip(0, len(times) - 1).astype(int)
        earlier = signals[before, Signal.RESIDUAL, np.arange(len(before))]
        earlier = np.where(times[before] < self._began, self._residual_at_start, earlier)
        self.take_back(onset < np.inf, earlier)

    def end(self, position: Array) -> None:
        """Note that the control law has ended."""
        self._carrying = _EffortAtPose(self.feedforward(position) + self.resting_residual, position)

    def take_model(self, model: ArmModel | None, position: Array) -> None:
        """Take a model with another payload. The load at `position` stays what it is."""
        before, carrying = self.feedforward(position), self.at(position)
        self._model = model
        change = self.feedforward(position) - before
        self.residual = self.residual - change
        self._residual_at_start = self._residual_at_start - change
        if self._carrying and self._carrying.position is not None:
            self._carrying = _EffortAtPose(carrying, position)

    def feedforward(self, position: Array) -> Array:
        """Return the part of the load that the model gives."""
        return model_effort(self._config, self._model, Reference(position, self._zero, self._zero))

    def _moved(self, known: _EffortAtPose, position: Array | None) -> Array:
        config, model = self._config, self._model
        # A URDF alone does not say that gravity is ours to supply.
        ours = config.feedforward.gravity or config.initial_effort == "model"
        if not (ours and model) or position is None or known.position is None:
            return known.effort
        return known.effort + (model.gravity(position) - model.gravity(known.position))


def _low_pass(value: Array, target: Array, elapsed: float) -> Array:
    return value + (target - value) * (elapsed / (_TIME_CONSTANT + elapsed))
