"""The warm-start file, which keeps the store across restarts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import InputError
from qdob_ros.learned.terms import ROW, Terms
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.archive_file import exists, read_archive, set_aside, write_archive
from qdob_ros.store.entry import Conditions, Entry, Memory, memory_rows
from qdob_ros.store.file_format import (
    FORMAT,
    Arm,
    Contents,
    Profile,
    arm_in,
    arrays_of,
    contents_in,
    moves_in,
)
from qdob_ros.store.shape import Shape
from qdob_ros.store.store import Store
from qdob_ros.trajectory.plan import Setup


def read_file(path: Path | str) -> Contents | Profile:
    """Return what a warm-start file of any version holds, or raise `InputError`."""
    return read_archive(path, FORMAT, contents_in)


class StoreFile:
    """Fills a store from `qdob.warm_start`, and saves it there.

    A file that was not taken in as it stands is never overwritten, but set aside.
    """

    def __init__(self, setup: Setup, store: Store, report: Callable[[str], None]) -> None:
        """`report` takes the reason why a file is not used."""
        self._setup, self._store, self._report = setup, store, report
        self._arm = _arm(setup)
        self.path = Path(name) if (name := setup.config.qdob.warm_start) else None
        self._refused = False
        self._old_moves: Path | None = None
        if self.path:
            self._load(self.path)

    def snapshot(self) -> Contents:
        """Return what the file should hold now. That is quick, and any thread may save it."""
        store = self._store
        return Contents(self._arm, store.next_number, tuple(store.entries), store.model)

    def save(self, contents: Contents) -> None:
        """Write a `snapshot`, if there is to be a file. Slow. Raises `InputError`."""
        if not self.path:
            return
        ours = False
        with suppress(InputError):
            version, arm = read_archive(self.path, FORMAT, lambda file, n: (n, arm_in(file)))
            ours = version == FORMAT and arm.same_as(self._arm) and not self._refused
        write_archive(self.path, arrays_of(contents), keep_earlier=not ours)
        old_moves, self._old_moves, self._refused = self._old_moves, None, False
        if old_moves:
            set_aside(old_moves)

    def _load(self, path: Path) -> None:
        found = None
        with self._refusal():
            found = read_file(path) if exists(path) else None
            if isinstance(found, Contents):
                self._take(path, found, self._arm)
        if isinstance(found, Contents):
            return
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

    def _take(self, path: Path, contents: Contents, arm: Arm) -> None:
        if not contents.arm.same_as(arm):
            raise InputError(f"{path} is from another arm, model, feedforward or sample time.")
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
        self._store.restore(contents.entries)
        self._store.model = contents.model or self._store.model
        self._store.next_number = max(self._store.next_number, contents.next_number)

    @contextmanager
    def _refusal(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._refused = True
            self._report(f"{error} The arm starts cold.")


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
    if model:
        anywhere = np.full(len(config.joints), 0.5)
        parts += [model.gravity(anywhere), np.diag(model.mass_matrix(anywhere))]
    friction = np.append(config.model.coulomb_friction, config.model.viscous_friction)
    if config.feedforward.friction and friction.any():
        parts.append(friction)
    return Arm(config.joints, np.concatenate(parts))
