"""Keeps the files that a command is about to write over."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def keeping_earlier(*targets: Path) -> Iterator[None]:
    """Rename each NAME.SUFFIX that exists to NAME.N.SUFFIX, with one unused N for all.

    A file that the block does not replace gets its name back. The others are named on stderr.
    """
    # A link keeps pointing to the newest. An empty file is only a name that a script has reserved.
    paths = [path.resolve() if path.is_symlink() else path for path in targets]
    paths = [path for path in paths if path.is_file() and path.stat().st_size]
    number = next(
        n for n in itertools.count(1) if not any(os.path.lexists(_spare(x, n)) for x in paths)
    )
    moved = []
    try:
        for path in paths:
            path.rename(_spare(path, number))
            moved.append(path)
        yield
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
