"""Pictures of analysed runs. They use no pyplot, so they need no display and keep no state."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from qdob_ros.analysis.numbers import during
from qdob_ros.analysis.report.units import COLOURS, is_mixed, joint_labels, printable, unit_of
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.spectrum import Spectrum
from qdob_ros.arrays import Array
from qdob_ros.units import PRISMATIC

_MOST_MARKERS = 60  # on a line; more would run into each other
_POSE_TITLES = ("Position: |x| + |y| + |z|", "Orientation: |roll| + |pitch| + |yaw|")
_POSE_UNITS = ("mm", "mrad")


def draw_errors(analysis: Analysis, path: Path) -> None:
    """Draw the error over time and over one period, and its RMS and peak period by period."""
    scale, unit = unit_of(analysis)
    if is_mixed(analysis) and analysis.is_error:
        unit = f"{unit} or {PRISMATIC.small}"
    subject = "Error" if analysis.is_error else "Measured signals"
    names = [_text(joint_labels(analysis)[joint]) for joint in analysis.largest]
    time, trace = analysis.gaps.opened(analysis.trace_time, analysis.trace)
    if not analysis.period:
        figure = Figure(figsize=(11, 3.6), layout="constrained")
        only = figure.subplots()
        for place, joint in enumerate(analysis.largest):
            only.plot(time, scale * trace[:, joint], lw=0.7, **_style(place))
        _label(only, f"{subject} over time", "time, s", unit)
        only.legend(only.lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        _save(figure, path)
        return
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    axes = figure.subplot_mosaic("AM;BC")
    numbers = np.arange(1, len(analysis.cycle_starts) + 1)
    phase = np.linspace(0, analysis.period, len(analysis.mean_cycle), endpoint=False)
    marker = "." if len(numbers) <= _MOST_MARKERS else ""
    for place, joint in enumerate(analysis.largest):
        style = _style(place)
        axes["A"].plot(time, scale * trace[:, joint], lw=0.7, **style)
        axes["M"].plot(phase, scale * analysis.mean_cycle[:, joint], lw=0.9, **style)
        axes["B"].plot(numbers, scale * analysis.cycle_rms[:, joint], marker=marker, **style)
        axes["C"].plot(numbers, scale * analysis.cycle_peak[:, joint], marker=marker, **style)
    _label(axes["A"], f"{subject} over time; the shaded periods are analysed", "time, s", unit)
    _label(axes["M"], "Mean of the analysed periods", "time in the period, s", unit)
    axes["A"].axvspan(*analysis.window, color="0.93", zorder=0)
    for name, title, values in (
        ("B", "RMS", analysis.cycle_rms),
        ("C", "Peak", analysis.cycle_peak),
    ):
        _label(axes[name], f"{title} of each period", "period", unit)
        axes[name].axvspan(analysis.steady.start + 0.5, analysis.steady.stop + 0.5, color="0.93")
        axes[name].xaxis.set_major_locator(MaxNLocator(integer=True))
        _logarithmic(axes[name], scale * values)
    axes["M"].legend(axes["B"].lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    _save(figure, path)


def draw_spectrum(analysis: Analysis, path: Path) -> None:
    """Draw each joint's spectrum and, with a robot model, the paper's two figures."""
    scale, unit = unit_of(analysis)
    units = [PRISMATIC.small if each and analysis.is_error else unit for each in analysis.prismatic]
    panels = [
        (_text(analysis.joints[joint]), units[joint], analysis.spectrum, joint, scale)
        for joint in analysis.largest
    ]
    if (tool := analysis.end_effector) is not None:
        panels[:0] = [(_POSE_TITLES[i], _POSE_UNITS[i], tool.spectrum, i, 1e3) for i in (0, 1)]
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(11, 0.8 + 2.3 * rows), layout="constrained")
    for place, (title, panel_unit, spectrum, channel, factor) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1)
        shown = _plot_spectrum(axes, spectrum, channel, factor, analysis, COLOURS[0])
        _label(axes, title, "Hz" if place >= len(panels) - columns else "", panel_unit)
        _logarithmic(axes, shown)
    dots = "; dots mark the harmonics" * bool(analysis.period)
    figure.suptitle(f"Amplitude spectra {during(analysis.window)}{dots}", x=0.01, ha="left")
    _save(figure, path)


def draw_comparison(runs: Mapping[str, Analysis], path: Path) -> None:
    """Draw runs over each other, by label: errors over time on the left, spectra on the right.

    The rows are the joints and, if every run has them, the end effector's position and orientation.
    """
    with_tool = all(run.end_effector is not None for run in runs.values())
    figure = Figure(figsize=(12, 9.4 if with_tool else 4.2), layout="constrained")
    axes = figure.subplots(3 if with_tool else 1, 2, squeeze=False)
    scale, unit = unit_of(next(iter(runs.values())))
    shown: dict[tuple[int, int], list[Array]] = {}
    for run, colour in zip(runs.values(), COLOURS, strict=False):
        middles, rms = _rms_over_time(run)
        rms = scale * rms
        axes[0, 0].plot(
            middles, rms, color=colour, marker="o" if len(rms) <= _MOST_MARKERS else "", ms=4
        )
        summed = Spectrum(
            run.spectrum.frequencies, run.spectrum.amplitudes[run.main].sum(axis=0)[None]
        )
        drawn = {
            (0, 0): rms,
            (0, 1): _plot_spectrum(axes[0, 1], summed, 0, scale, run, colour),
        }
        if with_tool and (tool := run.end_effector) is not None:
            for part in (0, 1):
                size = 1e3 * np.linalg.norm(tool.error[:, 3 * part : 3 * part + 3], axis=1)
                axes[part + 1, 0].plot(tool.time, size, color=colour, lw=0.6)
                drawn[part + 1, 0] = size
                right = axes[part + 1, 1]
                drawn[part + 1, 1] = _plot_spectrum(right, tool.spectrum, part, 1e3, run, colour)
        for place, values in drawn.items():
            shown.setdefault(place, []).append(values)
    joints = "Revolute joints" if any(map(is_mixed, runs.values())) else "Joints"
    periodic = all(run.period for run in runs.values())
    _label(
        axes[0, 0],
        f"{joints}: RMS {'of each period' if periodic else 'over time'}",
        "time, s",
        unit,
    )
    _label(axes[0, 1], f"{joints}: summed amplitudes, with the harmonics as dots", "Hz", unit)
    for part, name in enumerate(("position", "orientation")[: len(axes) - 1]):
        _label(axes[part + 1, 0], f"End effector: {name} error", "time, s", _POSE_UNITS[part])
        _label(axes[part + 1, 1], _POSE_TITLES[part], "Hz", _POSE_UNITS[part])
    for place, parts in shown.items():
        _logarithmic(axes[place], np.concatenate(parts))
    labels = [f"{_text(label)}, spectra {during(run.window)}" for label, run in runs.items()]
    # Before Matplotlib 3.7 the layout makes room for a figure's title, but not for its legend.
    figure.suptitle(" ", fontsize=22)
    figure.legend(axes[0, 0].lines, labels, loc="upper center", ncol=2, frameon=False)
    _save(figure, path)


def _style(place: int) -> dict[str, Any]:
    dashed = place >= len(COLOURS)
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": "--" if dashed else "-"}


def _rms_over_time(run: Analysis) -> tuple[Array, Array]:
    """Return times in s and the RMS over the joints: of each period, or of the thinned error."""
    times, values = run.gaps.opened(run.trace_time, run.trace)
    if run.period:
        times, values = run.cycle_starts + run.period / 2, run.cycle_rms
    return times, np.sqrt(np.mean(values[:, run.main] ** 2, axis=1))


def _plot_spectrum(
    axes: Axes, spectrum: Spectrum, channel: int, scale: float, run: Analysis, colour: str
) -> Array:
    frequencies, amplitudes = spectrum.thinned(channel)
    axes.plot(frequencies / math.tau, scale * amplitudes, color=colour, lw=0.6, alpha=0.6)
    if run.period:
        bins = spectrum.harmonic_bins(run.period)
        dots = spectrum.frequencies[bins] / math.tau, scale * spectrum.amplitudes[channel, bins]
        axes.plot(*dots, "o", color=colour, ms=3)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    return scale * amplitudes


def _logarithmic(axes: Axes, values: Array) -> None:
    """Use a logarithmic axis that rounding noise and zero crossings cannot stretch."""
    positive = values[values > 0]
    if len(positive):
        top = float(positive.max())
        bottom = max(float(np.quantile(positive, 0.01)), 1e-6 * top)
        axes.set_ylim(bottom / 2, 2 * top)
        axes.set_yscale("log")
        axes.minorticks_off()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 30 * bottom else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")


def _label(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(title, loc="left", fontsize=10.5)
    axes.set(xlabel=across, ylabel=up)
    axes.grid(color="0.85", lw=0.5)
    axes.set_axisbelow(True)
    axes.margins(x=0.01)
    axes.spines[["top", "right"]].set_visible(False)


def _text(name: str) -> str:
    """Keep a name from being set as a formula, or hidden from a legend by its first character."""
    return " " + printable(name)[:40].replace("$", r"\$")


def _save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=110, format="png")
