"""The numbers of a report as CSV, in SI units."""

import csv
import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.report.units import printable
from qdob_ros.analysis.result import Analysis

_TOOL = ("end_effector.position", "end_effector.orientation")


def write_harmonics(analysis: Analysis, path: Path) -> None:
    """Write a row for each harmonic. A run without a period has none."""
    headings, columns = ["harmonic", "frequency [rad/s]", *analysis.joints], []
    if analysis.period:
        orders = np.arange(1, analysis.harmonics.shape[1] + 1.0)
        columns = [orders, 2 * np.pi / analysis.period * orders, *analysis.harmonics]
        if (tool := analysis.end_effector) is not None:
            headings += _TOOL
            columns += [tool.position_harmonics, tool.orientation_harmonics]
    _write(path, headings, zip(*columns, strict=True))


def write_spectrum(analysis: Analysis, path: Path) -> None:
    """Write a row for each frequency below Nyquist. The end effector's columns end earlier."""
    spectrum = analysis.spectrum
    headings = ["frequency [rad/s]", *analysis.joints]
    columns = [spectrum.frequencies, *spectrum.amplitudes]
    if (tool := analysis.end_effector) is not None:
        headings += _TOOL
        columns += list(tool.spectrum.amplitudes)
    _write(path, headings, zip_longest(*(x.tolist() for x in columns), fillvalue=math.nan))


def write_periods(analysis: Analysis, path: Path) -> None:
    """Write a row for each period."""
    names = [f"{joint}.{kind}" for kind in ("rms", "peak") for joint in analysis.joints]
    indices = np.arange(len(analysis.cycle_starts), dtype=np.float64)
    steady = (indices >= analysis.steady.start) & (indices < analysis.steady.stop)
    columns = [indices + 1.0, analysis.cycle_starts, steady.astype(np.float64)]
    columns += [*analysis.cycle_rms.T, *analysis.cycle_peak.T]
    _write(path, ["cycle", "start [s]", "analysed", *names], zip(*columns, strict=True))


def write_moves(moves: Moves | None, path: Path) -> None:
    """Write a row for each run of each move. One that never settled has no settling time."""
    rows = [
        (move.name, run, *figures)
        for move in (moves.each if moves else ())
        for run, figures in enumerate(
            zip(move.starts, move.durations, move.rms, move.settling, strict=True), 1
        )
    ]
    _write(path, ["move", "run", "start [s]", "duration [s]", "rms", "settling [s]"], rows)


def write_comparison(comparison: Comparison, path: Path) -> None:
    """Write each joint's harmonics in both runs, and the second over the first."""
    first, second = comparison.harmonics
    headings, columns = ["harmonic"], [np.arange(1, first.shape[1] + 1.0)]
    for row, joint in enumerate(comparison.joints):
        headings += [f"{joint}.first", f"{joint}.second", f"{joint}.ratio"]
        columns += [first[row], second[row], ratio(comparison.harmonics[:, row])]
    _write(path, headings, zip(*columns, strict=True))


def _write(path: Path, headings: Iterable[str], rows: Iterable[Sequence[float | str]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, headings))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return _as_text(value)
    return f"{value:.9g}" if math.isfinite(value) else ""


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula, also where it splits at semicolons."""
    parts = printable(name).split(";")
    return ";".join(f"'{x}" if x.lstrip(' "').startswith(tuple("=+-@")) else x for x in parts)
