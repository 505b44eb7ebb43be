"""What the controller asks of its warm-start file, and how it takes in that of version 1."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import InputError
from qdob_ros.learned.terms import ROW, Terms
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.archive_file import exists, read_archive, set_aside
from qdob_ros.store.entry import Conditions, Entry, Memory, memory_rows
from qdob_ros.store.file import StoreFile, model_signature
from qdob_ros.store.file_format import Arm, Contents, Profile, moves_in
from qdob_ros.store.shape import Shape
from qdob_ros.store.store import Store
from qdob_ros.trajectory.plan import Setup


class ControllerFile(StoreFile):
    """The file of an arm that takes torques."""

    def __init__(self, setup: Setup, store: Store, report: Callable[[str], None]) -> None:
        self._setup = setup
        self._old_moves: Path | None = None
        super().__init__(setup.config.qdob.warm_start, _arm(setup), store, report)

    def save(self, contents: Contents) -> None:
        """Also set version 1's file of moves aside, which `contents` now hold."""
        super().save(contents)
        old_moves, self._old_moves = self._old_moves, None
        if old_moves:
            set_aside(old_moves)

    def _take_version_1(self, path: Path, found: Profile | None) -> None:
        moves = Path(f"{str(path).removesuffix('.npz')}.moves.npz")
        with suppress(InputError):
            self._old_moves = moves if exists(moves) else None
        with self._refusal():
            if self._old_moves:
                contents = read_archive(moves, 1, lambda file, _: moves_in(file, moves))
                self._take(moves, contents, self._arm)
        with self._refusal():
            if found:
                setup = self._setup
                self._take(path, self._migrated(found), _signed(setup.config, setup.model))

    def _migrated(self, profile: Profile) -> Contents:
        """Version 1 had the payload in its arm, and was for any gains. So it is for these."""
        config, number = self._setup.config, self._store.next_number
        if profile.arm.joints != config.joints:
            return Contents(profile.arm, number, ())
        period = (len(profile.disturbance) - 1) * config.sample_time
        shape = Shape.of(profile.poses, period, self._setup.limits.scale, periodic=True)
        knowledge = np.zeros((len(config.joints), ROW))
        memory = Memory.of_period(Conditions.of(config), profile.disturbance, knowledge)
        return Contents(profile.arm, number, (Entry(number, shape, 1, memory=memory),))

    def _check(self, path: Path, contents: Contents) -> None:
        most, sample_time = 2 * self._setup.limits.effort, self._setup.config.sample_time
        for entry, memory in ((x, memory) for x in contents.entries if (memory := x.memory)):
            rows = len(memory.disturbance)
            whole = entry.shape.periodic or rows == memory_rows(entry.shape, sample_time)
            if not whole or np.any(np.abs(memory.disturbance) > most):
                raise InputError(f"{path} holds efforts that cannot be this arm's.")
        learned = [x.memory.knowledge for x in contents.entries if x.memory]
        if contents.model or np.any(learned):
            terms, model = Terms(self._setup), contents.model
            learned += [terms.model(model.vector, model.ripple).knowledge] if model else []
            if not all(map(terms.is_plausible, learned)):
                raise InputError(f"{path} holds a model that cannot be this arm's.")


def _arm(setup: Setup) -> Arm:
    """Leave out what can change while the arm runs. Each memory has that in its `Conditions`."""
    config, model = setup.config, setup.model
    inertias = {f"gains.{joint}.inertia": 1.0 for joint in config.joints}
    bare = config.replace({"payload.mass": 0.0, **inertias})
    model = model.completed(bare) if model and hasattr(model, "completed") else model
    return Arm(config.joints, np.append(_signed(bare, model).signature, config.sample_time))


def _signed(config: ControllerConfig, model: ArmModel | None) -> Arm:
    """Return numbers that tell arms apart, and feedforwards, which decide what is left to learn."""
    parts = [np.array([config.feedforward.gravity, config.feedforward.dynamics], float)]
    if not config.feedforward.dynamics:
        parts.append(config.gains.inertia)
    parts.append(model_signature(model))
    friction = np.append(config.model.coulomb_friction, config.model.viscous_friction)
    if config.feedforward.friction and friction.any():
        parts.append(friction)
    return Arm(config.joints, np.concatenate(parts))
