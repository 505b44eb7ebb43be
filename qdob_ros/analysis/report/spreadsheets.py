"""The numbers of a report as CSV, in SI units."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.report.units import printable
from qdob_ros.analysis.run_analysis import Analysis
from qdob_ros.analysis.spectrum import HARMONICS
from qdob_ros.arrays import Array

_TOOL = ("end_effector.position", "end_effector.orientation")


def write_harmonics(analysis: Analysis, path: Path) -> None:
    """Write a row for each harmonic."""
    orders = np.arange(1, analysis.harmonics.shape[1] + 1.0)
    headings = ["harmonic", "frequency [rad/s]", *analysis.joints]
    columns = [orders, 2 * np.pi / analysis.period * orders, *analysis.harmonics]
    if (tool := analysis.end_effector) is not None:
        headings += _TOOL
        columns += [tool.position_harmonics, tool.orientation_harmonics]
    _write(path, headings, columns)


def write_spectrum(analysis: Analysis, path: Path) -> None:
    """Write a row for each frequency, up to twice that of the last harmonic."""
    spectrum = analysis.spectrum
    headings = ["frequency [rad/s]", *analysis.joints]
    columns = [spectrum.frequencies, *spectrum.amplitudes]
    if (tool := analysis.end_effector) is not None:
        headings += _TOOL
        columns += list(tool.spectrum.amplitudes)
    band = np.count_nonzero(spectrum.frequencies * analysis.period / (2 * np.pi) < 2 * HARMONICS)
    rows = min(int(band), *map(len, columns))
    _write(path, headings, [column[:rows] for column in columns])


def write_periods(analysis: Analysis, path: Path) -> None:
    """Write a row for each period."""
    indices = np.arange(len(analysis.cycle_starts), dtype=np.float64)
    steady = (indices >= analysis.steady.start) & (indices < analysis.steady.stop)
    names = [f"{joint}.{kind}" for kind in ("rms", "peak") for joint in analysis.joints]
    columns = [indices + 1.0, analysis.cycle_starts, steady.astype(np.float64)]
    columns += [*analysis.cycle_rms.T, *analysis.cycle_peak.T]
    _write(path, ["cycle", "start [s]", "analysed", *names], columns)


def write_comparison(comparison: Comparison, path: Path) -> None:
    """Write each joint's harmonics in both runs, and the second over the first."""
    first, second = comparison.harmonics
    headings, columns = ["harmonic"], [np.arange(1, first.shape[1] + 1.0)]
    for row, joint in enumerate(comparison.joints):
        headings += [f"{joint}.first", f"{joint}.second", f"{joint}.ratio"]
        columns += [first[row], second[row], ratio(comparison.harmonics[:, row])]
    _write(path, headings, columns)


def _write(path: Path, headings: Iterable[str], columns: Sequence[Array]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, headings))
        for row in np.column_stack(columns).tolist():
            writer.writerow([f"{value:.9g}" if np.isfinite(value) else "" for value in row])


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula, also where it splits at semicolons."""
    parts = printable(name).split(";")
    return ";".join(f"'{x}" if x.lstrip(' "').startswith(tuple("=+-@")) else x for x in parts)
