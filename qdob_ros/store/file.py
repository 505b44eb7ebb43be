"""The warm-start file, which keeps the store across restarts.

It is replaced atomically. A folder, a pipe or a device at its path is never replaced.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError
from qdob_ros.store.archive_file import exists, read_archive, write_archive
from qdob_ros.store.file_format import (
    FORMAT,
    Arm,
    Contents,
    Profile,
    arm_in,
    arrays_of,
    contents_in,
)
from qdob_ros.store.store import Store


def read_file(path: Path | str) -> Contents | Profile:
    """Return what a warm-start file of any version holds, or raise `InputError`."""
    return read_archive(path, FORMAT, contents_in)


def model_signature(model: ArmModel | None) -> Array:
    """Return numbers that tell the models of arms apart."""
    if model is None:
        return np.zeros(0)
    anywhere = np.full(len(model.lower), 0.5)
    return np.append(model.gravity(anywhere), np.diag(model.mass_matrix(anywhere)))


class StoreFile(ABC):
    """Fills a store from `qdob.warm_start`, and saves it there.

    A file that was not taken in as it stands is never overwritten, but set aside.
    """

    def __init__(self, name: str, arm: Arm, store: Store, report: Callable[[str], None]) -> None:
        """`name` is empty for no file. `report` takes the reason why a file is not used."""
        self._arm, self._store, self._report = arm, store, report
        self.path = Path(name) if name else None
        self._refused = False
        if self.path:
            self._load(self.path)

    def snapshot(self) -> Contents:
        """Return what the file should hold now. That is quick, and any thread may save it."""
        store = self._store
        entries = tuple(store.entries)
        return Contents(self._arm, store.next_number, entries, store.model, store.servos)

    def save(self, contents: Contents) -> None:
        """Write a `snapshot`, if there is to be a file. Slow. Raises `InputError`."""
        if not self.path:
            return
        ours = False
        with suppress(InputError):
            version, arm = read_archive(self.path, FORMAT, lambda file, n: (n, arm_in(file)))
            ours = version == FORMAT and arm.same_as(self._arm) and not self._refused
        write_archive(self.path, arrays_of(contents), keep_earlier=not ours)
        self._refused = False

    @abstractmethod
    def _check(self, path: Path, contents: Contents) -> None:
        """Raise `InputError` if what was learned cannot be this arm's."""

    @abstractmethod
    def _take_version_1(self, path: Path, found: Profile | None) -> None:
        """Take in what version 1 has left at `path` or beside it."""

    def _load(self, path: Path) -> None:
        found = None
        with self._refusal():
            found = read_file(path) if exists(path) else None
            if isinstance(found, Contents):
                self._take(path, found, self._arm)
        if not isinstance(found, Contents):
            self._take_version_1(path, found)

    def _take(self, path: Path, contents: Contents, arm: Arm) -> None:
        if not contents.arm.same_as(arm):
            raise InputError(f"{path} is from another arm, model, feedforward or sample time.")
        self._check(path, contents)
        self._store.restore(contents.entries)
        self._store.model = contents.model or self._store.model
        self._store.servos = contents.servos
        self._store.next_number = max(self._store.next_number, contents.next_number)

    @contextmanager
    def _refusal(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._refused = True
            self._report(f"{error} The arm starts cold.")
