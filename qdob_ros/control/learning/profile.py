"""What the QDOB has learned of one periodic motion, and the file that keeps it between runs."""

import itertools
import os
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

FORMAT = 1
"""Version of the profile file, a numpy `.npz` archive of `format` and the fields of `Profile`."""

_MAX_BYTES = 200_000_000  # unpacked; above the longest period on the most joints
_SAME_PATH = 1e-3  # rad; covers the same motion given with other points


@dataclass(frozen=True, eq=False)
class Profile:
    """A disturbance over one period of a motion, with what it is valid for."""

    joints: tuple[str, ...]

    arm: Array
    """Numbers that change with the arm's model and the feedforward."""

    shape: Array
    """The motion, as `Trajectory.shape`."""

    disturbance: Array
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


def read_profile(path: Path) -> Profile:
    """Return the stored profile, or raise `InputError`. The archive's checksums catch damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                raise ValueError
        with np.load(path, allow_pickle=False) as stored:
            version = int(stored["format"])
            if version <= FORMAT:
                arrays = [stored[name].astype(float) for name in ("arm", "shape", "disturbance")]
                profile = Profile(tuple(stored["joints"].tolist()), *arrays)
                rows, columns = profile.disturbance.shape
                sound = all(np.isfinite(array).all() for array in arrays)
                if not sound or rows < 2 or columns != len(profile.joints):
                    raise ValueError
                return profile
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.error, zlib.error):
        raise InputError(f"{path} is damaged, or is no learned profile.") from None
    raise InputError(f"{path} has format {version}, which needs a newer qdob_ros.")


def write_profile(path: Path, profile: Profile) -> None:
    """Store `profile` atomically. A file there that is for something else is kept beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            np.savez(file, format=FORMAT, **vars(profile))
            file.flush()
            os.fsync(file.fileno())
        if path.is_file() and not _supersedes(profile, path):
            spares = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
            path.rename(next(spare for spare in spares if not spare.exists()))
        Path(scratch).replace(path)
    finally:
        Path(scratch).unlink(missing_ok=True)


def _supersedes(profile: Profile, path: Path) -> bool:
    try:
        stored = read_profile(path)
    except InputError:
        return False
    return stored.is_for_arm(profile.joints, profile.arm) and stored.is_for_motion(profile.shape)
