"""What the QDOB has learned of one periodic motion, and the file that keeps it between runs."""

import itertools
import os
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import InputError
from qdob_ros.observer.lazy_rows import Rows

FORMAT = 1
"""Version of the profile file, a numpy `.npz` archive of `format` and the fields of `Profile`."""

_MAX_BYTES = 200_000_000  # of one array; above the longest period on the most joints
_NUMBERS = "fiu"  # numpy's kinds of real numbers
_SAME_PATH = 1e-3  # rad; covers the same motion given with other points


@dataclass(frozen=True, eq=False)
class Profile:
    """A disturbance over one period of a motion, with what it is valid for."""

    joints: tuple[str, ...]

    arm: Array
    """Numbers that change with the arm's model and the feedforward."""

    shape: Array
    """The motion, as `Trajectory.shape`."""

    disturbance: Rows
    """In N·m: rows evenly spaced from the start of the period to its end, by joints."""

    def is_for_arm(self, joints: tuple[str, ...], arm: Array) -> bool:
        """Tell whether it was learned on this arm."""
        alike = self.joints == joints and self.arm.shape == arm.shape
        return alike and np.allclose(self.arm, arm, rtol=1e-6, atol=1e-9)

    def is_for_motion(self, shape: Array) -> bool:
        """Tell whether it was learned on this path, at whatever speed."""
        return same_path(self.shape, shape)


def same_path(shape: Array, other: Array) -> bool:
    """Tell whether two motions differ in nothing but speed."""
    return shape.shape == other.shape and bool(np.abs(shape - other).max() < _SAME_PATH)


def read_profile(path: Path | str) -> Profile:
    """Return the stored profile, or raise `InputError`."""
    with _file_errors(path, "read"):
        file = _regular_file(path).open("rb")
    try:
        with file, zipfile.ZipFile(file) as archive:
            version = int(_array(archive, "format", _NUMBERS, 0))
            if version <= FORMAT:
                return _profile(archive, version)
    except Exception:  # zipfile and numpy raise a dozen kinds for damage, MemoryError among them.
        raise InputError(f"{path} is damaged, or is no learned profile.") from None
    raise InputError(f"{path} has format {version}, which needs a newer qdob_ros.")


def read_profile_if_any(path: str) -> Profile | None:
    """As `read_profile`, but a file that is not there yet gives None."""
    with _file_errors(path, "read"):
        exists = _regular_file(path).exists()
    return read_profile(path) if exists else None


def write_profile(path: Path | str, profile: Profile) -> None:
    """Store `profile` atomically, or raise `InputError`.

    A file there that is for something else is kept beside it.
    """
    with _file_errors(path, "written"):
        path = _regular_file(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(descriptor, "wb") as file:
                _write_archive(file, {"format": FORMAT, **vars(profile)})
                file.flush()
                os.fsync(file.fileno())
            if path.is_file() and not _supersedes(profile, path):
                spares = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
                path.rename(next(spare for spare in spares if not spare.exists()))
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)


def _write_archive(file: BinaryIO, fields: dict[str, ArrayLike]) -> None:
    """As `np.savez`, without its copy of each array, for which all other threads would wait."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in fields.items():
            array = np.asarray(value, order="C")
            with archive.open(f"{name}.npy", "w") as stream:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(stream, header)
                stream.write(array.reshape(-1).view(np.uint8).data)


@contextmanager
def _file_errors(path: Path | str, action: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:  # The last two: ~nobody, and a NUL.
        reason = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise InputError(f"{path} cannot be {action}: {reason}.") from None


def _regular_file(path: Path | str) -> Path:
    """Return where `path` leads. A pipe would block its reader, and a device must stay."""
    found = Path(path).expanduser()
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(found.stat().st_mode):
            raise OSError("it is not a regular file. Name one, such as learned.npz")
    return found


def _profile(archive: zipfile.ZipFile, version: int) -> Profile:
    joints = tuple(_array(archive, "joints", "U", 1).tolist())
    arrays = [
        _array(archive, name, _NUMBERS, dimensions).astype(float, copy=False)
        for name, dimensions in (("arm", 1), ("shape", 2), ("disturbance", 2))
    ]
    rows, columns = arrays[-1].shape
    finite = all(np.isfinite(array).all() for array in arrays)
    if version < 1 or rows < 2 or columns != len(joints) or not finite:
        raise ValueError
    return Profile(joints, *arrays)


def _array(archive: zipfile.ZipFile, name: str, kinds: str, dimensions: int) -> Array:
    entry = archive.getinfo(f"{name}.npy")
    if entry.file_size > _MAX_BYTES:
        raise ValueError
    with archive.open(entry) as stream:
        array: Array = np.lib.format.read_array(stream, allow_pickle=False)
        # The checksum is compared only at the end, which a damaged header may stop short of.
        whole = not stream.read(1)
    fits = array.dtype.kind in kinds and array.ndim == dimensions
    if not (whole and fits and array.size * np.dtype(float).itemsize <= _MAX_BYTES):
        raise ValueError
    return array


def _supersedes(profile: Profile, path: Path) -> bool:
    try:
        stored = read_profile(path)
    except InputError:
        return False
    return stored.is_for_arm(profile.joints, profile.arm) and stored.is_for_motion(profile.shape)
