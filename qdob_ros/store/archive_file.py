"""Reads and writes a numpy `.npz` archive that has a `format`, whatever damage it has taken."""

import itertools
import os
import stat
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

Content = TypeVar("Content")

NUMBERS = "fiu"
"""numpy's kinds of real numbers."""

_MAX_BYTES = 200_000_000  # of one array; above the longest period on the most joints


def exists(path: Path | str) -> bool:
    """Tell whether there is a file. Raises `InputError` if there is something else."""
    with _file_errors(path, "read"):
        return _regular_file(path).exists()


def read_archive(
    path: Path | str, newest: int, parse: Callable[[zipfile.ZipFile, int], Content]
) -> Content:
    """Return what `parse` makes of a file and its format, up to `newest`. Raises `InputError`."""
    with _file_errors(path, "read"):
        file = _regular_file(path).open("rb")
    try:
        with file, zipfile.ZipFile(file) as archive:
            version = int(read_array(archive, "format", NUMBERS, 0))
            require(version >= 1)
            if version <= newest:
                return parse(archive, version)
    except Exception:  # zipfile and numpy raise a dozen kinds for damage, MemoryError among them.
        raise InputError(f"{path} is damaged, or is no warm-start file.") from None
    raise InputError(f"{path} has format {version}, which needs a newer qdob_ros.")


def read_array(archive: zipfile.ZipFile, name: str, kinds: str, dimensions: int) -> Array:
    """Return an array for `parse`. It raises unless that is whole, and of this kind and rank."""
    entry = archive.getinfo(f"{name}.npy")
    require(entry.file_size <= _MAX_BYTES)
    with archive.open(entry) as stream:
        array: Array = np.lib.format.read_array(stream, allow_pickle=False)
        # The checksum is compared only at the end, which a damaged header may stop short of.
        whole = not stream.read(1)
    fits = array.dtype.kind in kinds and array.ndim == dimensions
    require(whole and fits and array.size * np.dtype(float).itemsize <= _MAX_BYTES)
    return array


def require(condition: bool | np.bool_) -> None:
    """Have `parse` refuse the file as damaged, unless `condition` holds."""
    if not condition:
        raise ValueError


def write_archive(path: Path | str, fields: dict[str, ArrayLike], keep_earlier: bool) -> None:
    """Store `fields` atomically, or raise `InputError`. `keep_earlier` sets the old file aside."""
    with _file_errors(path, "written"):
        path = _regular_file(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(descriptor, "wb") as file:
                _write_arrays(file, fields)
                file.flush()
                os.fsync(file.fileno())
            if keep_earlier:
                set_aside(path)
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)


def set_aside(path: Path) -> None:
    """Rename a file to NAME.1, NAME.2 and so on, if it is there. Raises `InputError`."""
    with _file_errors(path, "renamed"):
        if (path := path.expanduser()).is_file():
            spares = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
            path.rename(next(spare for spare in spares if not spare.exists()))


def _write_arrays(file: BinaryIO, fields: dict[str, ArrayLike]) -> None:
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
