"""A command's files: whether they can be written, and that none is lost or left half written."""

import itertools
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from qdob_ros.errors import InputError


def check_file(target: Path, *inputs: Path, option: str = "--out") -> None:
    """Refuse, before any work is done, a `target` that cannot or must not be written."""
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(f"{option} is {target}, but must name a file in a folder that exists.")
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"{option} is {target}, an input that would be lost. Give another name.")
    _try_writing(target.resolve().parent, f"{option} is {target}")


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, an `--out` in which no file can be written."""
    _try_writing(next(filter(os.path.lexists, (folder, *folder.parents))), f"--out is {folder}")


def write_new_files(files: Mapping[Path, str]) -> None:
    """Write all of these texts or none, unless one of the files is there already."""
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} is there already, and would be lost. Give another --out.")
    with keeping_earlier(*files):
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")


def _try_writing(folder: Path, subject: str) -> None:
    try:
        with tempfile.TemporaryFile(buffering=0, dir=folder) as file:
            file.write(b"0")
    except OSError as error:
        raise InputError(
            f"{subject}, but nothing can be written in {folder}: {error.strerror}. Give another."
        ) from None


@contextmanager
def keeping_earlier(*targets: Path) -> Iterator[None]:
    """Rename each NAME.SUFFIX that exists to NAME.N.SUFFIX, with one unused N for all.

    A file that the block does not replace gets its name back. The others are named on stderr. If
    the block fails, all that it has written goes, so that no file is left half written.
    """
    # A link keeps pointing to the newest. An empty file is only a name that a script has reserved.
    every = [path.resolve() if path.is_symlink() else path for path in targets]
    paths = [path for path in every if path.is_file() and path.stat().st_size]
    number = next(
        n for n in itertools.count(1) if not any(os.path.lexists(_spare(x, n)) for x in paths)
    )
    moved = []
    try:
        for path in paths:
            path.rename(_spare(path, number))
            moved.append(path)
        yield
    except BaseException:
        for path in every:
            if path.is_file() and (path in moved or path not in paths):
                path.unlink()
        raise
    finally:
        kept = [path for path in moved if path.exists()]
        for path in set(moved) - set(kept):
            _spare(path, number).rename(path)
        if kept:
            others = f", and {len(kept) - 1} more likewise" if len(kept) > 1 else ""
            spare = _spare(kept[0], number)
            print(f"qdob: the earlier {kept[0].name} is kept as {spare}{others}.", file=sys.stderr)


def _spare(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}.{number}{path.suffix}")
