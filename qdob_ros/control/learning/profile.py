"""What the QDOB has learned of one periodic motion, and the file that keeps it between runs."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.learning.archive_file import (
    NUMBERS,
    exists,
    read_archive,
    read_array,
    write_archive,
)
from qdob_ros.observer.lazy_rows import Rows

FORMAT = 1
"""Version of the profile file, a numpy `.npz` archive of `format` and the fields of `Profile`."""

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
    return read_archive(path, FORMAT, "learned profile", _profile)


def read_profile_if_any(path: str) -> Profile | None:
    """As `read_profile`, but a file that is not there yet gives None."""
    return read_profile(path) if exists(path) else None


def write_profile(path: Path | str, profile: Profile) -> None:
    """Store `profile` atomically, or raise `InputError`.

    A file there that is for something else is kept beside it.
    """

    def is_superseded(file: Path) -> bool:
        stored = read_profile(file)
        same_arm = stored.is_for_arm(profile.joints, profile.arm)
        return same_arm and stored.is_for_motion(profile.shape)

    write_archive(path, {"format": FORMAT, **vars(profile)}, is_superseded)


def _profile(archive: zipfile.ZipFile) -> Profile:
    joints = tuple(read_array(archive, "joints", "U", 1).tolist())
    arrays = [
        read_array(archive, name, NUMBERS, dimensions).astype(float, copy=False)
        for name, dimensions in (("arm", 1), ("shape", 2), ("disturbance", 2))
    ]
    rows, columns = arrays[-1].shape
    finite = all(np.isfinite(array).all() for array in arrays)
    if rows < 2 or columns != len(joints) or not finite:
        raise ValueError
    return Profile(joints, *arrays)
