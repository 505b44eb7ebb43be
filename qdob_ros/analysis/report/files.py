"""Writes the folder of a report: the page, its pictures and its numbers."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qdob_ros.analysis.comparison import compare
from qdob_ros.analysis.examination import Examination, side_by_side
from qdob_ros.analysis.report import spreadsheets
from qdob_ros.analysis.result import Analysis

_OF_A_RUN = (
    "harmonics.csv",
    "spectrum.csv",
    "cycles.csv",
    "moves.csv",
    "errors.png",
    "spectrum.png",
)
_PREFIXES = {1: ("",), 2: ("first-", "second-")}


def unused_folder(wanted: Path, prefix: str | Path) -> Path:
    """Return an empty folder: `wanted`, or else the first of PREFIX-2, PREFIX-3 and so on."""
    wanted.mkdir(parents=True, exist_ok=True)
    folder, numbers = wanted, itertools.count(2)
    while folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        folder = Path(f"{prefix}-{next(numbers)}")
    folder.mkdir(exist_ok=True)
    return folder


def report_files(count: int) -> list[str]:
    """Return the names of the files of a report on one run, or on two."""
    names = [prefix + name for prefix in _PREFIXES[count] for name in _OF_A_RUN]
    return ["report.html", *names, *(["comparison.csv", "comparison.png"] if count == 2 else [])]


def write_report(runs: Mapping[str, Examination | Analysis], folder: Path) -> Path:
    """Write the report on one run, or on two and their comparison. Return the page's path.

    `runs` goes by label. An earlier report in `folder` is replaced. A bare `Analysis` gets no
    findings and no plots to zoom, as those need the log.
    """
    examined = {
        label: run if isinstance(run, Examination) else Examination(run)
        for label, run in runs.items()
    }
    comparison = None
    if len(runs) == 2:
        examined = dict(zip(runs, side_by_side(*examined.values()), strict=True))
        comparison = compare(*examined.values())
    prefixes = dict(zip(runs, _PREFIXES[len(runs)], strict=True))
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, writer: Callable[[Any, Path], object], content: object) -> Path:
        try:
            writer(content, folder / name)
        except OSError as error:  # That of a full disk names no file.
            raise OSError(error.errno, error.strerror, str(folder / name)) from None
        return folder / name

    for label, prefix in prefixes.items():
        analysis = examined[label].analysis
        write(f"{prefix}harmonics.csv", spreadsheets.write_harmonics, analysis)
        write(f"{prefix}spectrum.csv", spreadsheets.write_spectrum, analysis)
        write(f"{prefix}cycles.csv", spreadsheets.write_periods, analysis)
        write(f"{prefix}moves.csv", spreadsheets.write_moves, examined[label].moves)

    # These take long to load, and a logger that is shutting down may not be given that time.
    from qdob_ros.analysis.report import figures, page

    analyses = {label: run.analysis for label, run in examined.items()}
    pictures = {
        f"{kind}:{label}": write(f"{prefix}{kind}.png", draw, analyses[label])
        for label, prefix in prefixes.items()
        for kind, draw in (("errors", figures.draw_errors), ("spectrum", figures.draw_spectrum))
    }
    if comparison is not None:
        pictures["comparison"] = write("comparison.png", figures.draw_comparison, analyses)
        write("comparison.csv", spreadsheets.write_comparison, comparison)
    text = page.render_page(examined, comparison, pictures)
    return write("report.html", lambda text, path: path.write_text(text, "utf-8"), text)
