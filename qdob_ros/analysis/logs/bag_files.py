"""Finds the storage files of a bag and reads them in order.

Each file describes itself, and compression shows in the first bytes. So `metadata.yaml` is
needed for nothing but to tell that a file is missing, and its version does not matter.
"""

import re
from contextlib import suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from qdob_ros.analysis.logs.mcap_file import MCAP_MAGIC, read_mcap
from qdob_ros.analysis.logs.sqlite_file import SQLITE_MAGIC, read_sqlite
from qdob_ros.analysis.logs.storage import ZSTD_MAGIC, Route, zstd
from qdob_ros.errors import InputError
from qdob_ros.parameters.yaml_file import parse_yaml

BAG_MAGICS = (MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC)
BAG_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")

_LARGEST_UNPACKED = 16 << 30  # bytes; keeps the disk from filling, and the largest log takes 6 GB
_LARGEST_METADATA = 1 << 22  # bytes; it lists thousands of files, and YAML is slow to parse


def read_messages(path: Path, route: Route) -> list[str]:
    """Hand the messages of a bag's folder, or of one of its files, to their sinks.

    Return a note for each thing that is wrong with the bag.
    """
    notes: list[str] = []
    for file in _storage_files(path, notes) if path.is_dir() else [path]:
        if not _read_file(file, route):
            notes.append(f"{file.name} is cut short or damaged. What is whole in it was read.")
    return notes


def _storage_files(folder: Path, notes: list[str]) -> list[Path]:
    names = {file.name for file in folder.iterdir() if file.name.endswith(BAG_SUFFIXES)}
    # macOS leaves "._" files on foreign disks. A recorder that died while compressing leaves
    # both the whole file and a part of the packed one.
    names = {name for name in names if not name.startswith("._")}
    names -= {f"{name}.zstd" for name in names}
    if not names:
        inner = sorted(x.name for x in folder.iterdir() if any(x.glob("*.mcap")))
        advice = f"Name one of {', '.join(inner)} in it." if inner else "Name a bag or a CSV file."
        raise InputError(f"{folder} is no rosbag: it has no .mcap or .db3 file. {advice}")
    if not (folder / "metadata.yaml").is_file():
        notes.append("The bag has no metadata.yaml, as after a crash. Its files were read as is.")
    found = {name.removesuffix(".zstd") for name in names}
    if missing := [x for x in _listed_files(folder) if x.removesuffix(".zstd") not in found]:
        notes.append(f"The bag's metadata lists files that are missing: {', '.join(missing)}.")

    def split_order(name: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)

    return [folder / name for name in sorted(names, key=split_order)]


def _listed_files(folder: Path) -> list[str]:
    with (
        suppress(OSError, KeyError, TypeError, InputError),
        (folder / "metadata.yaml").open("rb") as file,
    ):
        information = parse_yaml(file.read(_LARGEST_METADATA))["rosbag2_bagfile_information"]
        return [PurePosixPath(name).name for name in information["relative_file_paths"]]
    return []


def _read_file(path: Path, route: Route, packed: bool = False) -> bool:
    with path.open("rb") as file:
        start = file.read(len(SQLITE_MAGIC))
        if start.startswith(MCAP_MAGIC):
            file.seek(0)
            return read_mcap(file, route)
    if start == SQLITE_MAGIC:
        return read_sqlite(path, route)
    if start.startswith(ZSTD_MAGIC) and not packed:
        with TemporaryDirectory() as folder:
            unpacked = Path(folder) / path.stem
            whole = _unpack(path, unpacked)
            return _read_file(unpacked, route, packed=True) and whole
    if any(magic.startswith(start) for magic in BAG_MAGICS):
        return False
    raise InputError(f"{path.name} is neither MCAP nor SQLite, so it is no part of a rosbag.")


def _unpack(source: Path, target: Path) -> bool:
    with zstd.open(source, "rb") as packed, target.open("wb") as unpacked:
        try:
            while block := packed.read1(1 << 17):
                unpacked.write(block)
                if unpacked.tell() > _LARGEST_UNPACKED:
                    raise InputError(
                        f"{source.name} unpacks to more than {_LARGEST_UNPACKED >> 30} GiB, which "
                        "is the limit. Unpack it yourself with zstd, and name the result."
                    )
        except (EOFError, zstd.ZstdError):
            return False
    return True
