"""Keeps the profiles of recent motions, to put back when a motion comes again."""

from collections import deque
from collections.abc import Callable

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.learning.profile import Profile, read_profile_if_any
from qdob_ros.errors import InputError
from qdob_ros.observer.lazy_rows import Indices, LazyRows, fraction, interpolate
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits

_KEPT = 8  # motions; more than a cell takes turns with, at 0.1 MB each for 4 s


class ProfileStore:
    """The newest profile of each of the last few motions, beginning with the warm-start file."""

    def __init__(
        self, config: ControllerConfig, model: ArmModel | None, report: Callable[[str], None]
    ) -> None:
        self._joints = config.joints
        self._arm = arm_signature(config, model)
        self._report = report
        self._profiles: deque[Profile] = deque(maxlen=_KEPT)
        self._unclaimed_file: str | None = None
        try:
            if config.qdob.warm_start:
                self._load(config.qdob.warm_start, Limits.of(config, model))
        except InputError as error:
            report(f"{error} The arm starts cold.")

    @property
    def newest(self) -> Profile | None:
        """The profile that was put here last."""
        return self._profiles[-1] if self._profiles else None

    def take_model(self, config: ControllerConfig, model: ArmModel | None) -> None:
        """Go on with another payload. What was learned with others waits for their return."""
        self._arm = arm_signature(config, model)

    def keep(self, shape: Array, memory: PeriodicMemory, phase: float) -> None:
        """Store the last period of `memory`, whose newest sample is at `phase` of the motion."""
        outdated = self._profiles_for(shape)
        if outdated and memory.catching_up:
            # It was rewritten only a moment ago, so the profile that is here will do.
            return
        for profile in outdated:
            self._profiles.remove(profile)
        disturbance = _from_phase_zero(memory.snapshot(), memory.length, phase)
        self._profiles.append(Profile(self._joints, self._arm, shape, disturbance))

    def find(self, shape: Array) -> Profile | None:
        """Return what was learned on this path, if anything."""
        found = next(iter(self._profiles_for(shape)), None)
        if self._unclaimed_file and not found:
            self._report(f"{self._unclaimed_file} is from another motion. The arm starts cold.")
        self._unclaimed_file = None
        return found

    def _profiles_for(self, shape: Array) -> list[Profile]:
        on_path = (profile for profile in self._profiles if profile.is_for_motion(shape))
        return [profile for profile in on_path if profile.is_for_arm(self._joints, self._arm)]

    def _load(self, path: str, limits: Limits) -> None:
        if not (profile := read_profile_if_any(path)):
            return
        if not profile.is_for_arm(self._joints, self._arm):
            raise InputError(f"{path} is from another arm, or from other inertias or feedforward.")
        if np.any(np.abs(profile.disturbance) > 2 * limits.effort):
            raise InputError(f"{path} holds efforts far past this arm's limits.")
        self._profiles.append(profile)
        self._unclaimed_file = path


def _from_phase_zero(history: LazyRows, length: float, phase: float) -> LazyRows:
    """Return a period of `length` samples that ends at `phase`, from its start to its end."""
    last = len(history) - 1

    def compute(rows: Indices) -> Array:
        ages = fraction(phase - np.where(rows == last, 1.0, rows * (1 / last))) * length
        return interpolate(history, last - ages)

    return LazyRows(len(history), compute)


def arm_signature(config: ControllerConfig, model: ArmModel | None) -> Array:
    """Return numbers that tell arms apart, and feedforwards, which decide what is left to learn."""
    parts = [np.array([config.feedforward.gravity, config.feedforward.dynamics], float)]
    if not config.feedforward.dynamics:
        parts.append(config.gains.inertia)
    if model:
        anywhere = np.full(len(config.joints), 0.5)
        parts += [model.gravity(anywhere), np.diag(model.mass_matrix(anywhere))]
    friction = np.append(config.model.coulomb_friction, config.model.viscous_friction)
    if config.feedforward.friction and friction.any():
        parts.append(friction)
    return np.concatenate(parts)
