"""The load: the effort that the arm needs to stay where it is."""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.history import Recorder, Signal
from qdob_ros.parameters.config import ControllerConfig

_TIME_CONSTANT = 0.1
_LONGEST_ONSET = 2.0
_SETTLING_TIME = 0.25
_IMPACT_TIME = 0.05


class Load:
    """An effort that once carried the arm, moved to other poses by the model's gravity."""

    def __init__(self, config: ControllerConfig, model: ArmModel | None) -> None:
        # A URDF alone does not say that gravity is ours to supply.
        ours = config.feedforward.gravity or config.initial_effort == "model"
        self._model = model if ours else None
        self._effort: Array | None = None
        self._position: Array | None = None

    @property
    def known(self) -> bool:
        """Whether an effort has been set."""
        return self._effort is not None

    def set(self, effort: Array, position: Array | None) -> None:
        """Take `effort` in N·m to carry the arm at `position` in rad, or at a pose not known."""
        self._effort, self._position = effort, position

    def at(self, position: Array | None) -> Array | None:
        """Return the effort in N·m that carries the arm at `position` in rad, if it is known."""
        model, known_at = self._model, self._position
        if self._effort is None or model is None or known_at is None or position is None:
            return self._effort
        return self._effort + (model.gravity(position) - model.gravity(known_at))


def low_passed(load: Array, effort: Array, elapsed: float) -> Array:
    """Return `load` after `elapsed` s of `effort`, both in N·m."""
    return load + (effort - load) * (elapsed / (_TIME_CONSTANT + elapsed))


def load_before_upset(recorder: Recorder, load: Array, sample_time: float, since: float) -> Array:
    """Return each joint's load from before its present error built up.

    The effort since then went into an obstacle or an oscillation. A load from just after
    `since`, when control began, is only the initial guess, so then `load` stands.
    """
    times, signals = recorder.newest(round(_LONGEST_ONSET / sample_time) + 1)
    errors = np.abs(signals[:, Signal.REFERENCE] - signals[:, Signal.POSITION])
    calm = (errors <= 0.1 * errors.max(axis=0)) & (times[:, None] > since + _SETTLING_TIME)
    last_calm = len(times) - 1 - calm[::-1].argmax(axis=0)
    last_calm = np.maximum(last_calm - round(_IMPACT_TIME / sample_time), 0)
    earlier = signals[last_calm, Signal.LOAD, np.arange(len(load))]
    return np.where(calm.any(axis=0), earlier, load)


def initial_effort(
    config: ControllerConfig, model: ArmModel | None, position: Array, last: Array | None
) -> Array | None:
    """Return the effort in N·m that `initial_effort` says carries the arm, or None for zero."""
    choice = config.initial_effort
    if choice == "model" and model:
        return model.gravity(position)
    if isinstance(choice, list):
        return np.array(choice)
    return None if choice == "zero" else last
