"""Writes the folder of a report: the page, its pictures and its numbers."""

import itertools
from collections.abc import Mapping
from pathlib import Path

from qdob_ros.analysis.comparison import compare
from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.report import spreadsheets
from qdob_ros.analysis.report.page import render_page
from qdob_ros.analysis.run_analysis import Analysis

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
    analyses = {label: run.analysis for label, run in examined.items()}
    comparison = compare(*analyses.values()) if len(runs) == 2 else None
    prefixes = dict(zip(runs, _PREFIXES[len(runs)], strict=True))
    folder.mkdir(parents=True, exist_ok=True)
    for label, prefix in prefixes.items():
        spreadsheets.write_harmonics(analyses[label], folder / f"{prefix}harmonics.csv")
        spreadsheets.write_spectrum(analyses[label], folder / f"{prefix}spectrum.csv")
        spreadsheets.write_periods(analyses[label], folder / f"{prefix}cycles.csv")
        spreadsheets.write_moves(examined[label].moves, folder / f"{prefix}moves.csv")

    # Matplotlib takes long to load, and a logger that is shutting down may not be given that time.
    from qdob_ros.analysis.report import figures

    pictures = {}
    for label, prefix in prefixes.items():
        for kind, draw in (("errors", figures.draw_errors), ("spectrum", figures.draw_spectrum)):
            pictures[f"{kind}:{label}"] = folder / f"{prefix}{kind}.png"
            draw(analyses[label], pictures[f"{kind}:{label}"])
    if comparison is not None:
        pictures["comparison"] = folder / "comparison.png"
        figures.draw_comparison(analyses, pictures["comparison"])
        spreadsheets.write_comparison(comparison, folder / "comparison.csv")
    page = folder / "report.html"
    page.write_text(render_page(examined, comparison, pictures), encoding="utf-8")
    return page
