"""The paper's analysis figures, for one joint of a parameter file."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qdob_ros.arrays import Array
from qdob_ros.design.bode import Bode
from qdob_ros.design.observer_response import decibels
from qdob_ros.stability.transfer import ComplexArray

_BLUE, _RED, _GREY = "#0072b2", "#d55e00", "0.45"
_FLOOR = -100  # dB; a notch has no bottom, and would squeeze the rest of the curve
_DEEPEST_PHASE = 60  # dB; deeper in a notch, the phase shows only the filter's ripple


def figure_paths(folder: Path) -> list[Path]:
    """Return the files that `draw_bode` writes."""
    names = ("filter", "q_filter", "sensitivity", "open_loop", "bands", "whole_loop")
    return [folder / f"{name}.png" for name in names]


def draw_bode(bode: Bode, folder: Path) -> list[Path]:
    """Write the figures into `folder`, and return their paths."""
    response = bode.response
    pair = {"S": response.sensitivity, "T": response.complementary}
    figures = {
        "filter": _filter(bode),
        "q_filter": _gain_and_phase(bode, "Q-filter", {"Q": response.q_filter}),
        "sensitivity": _gain_and_phase(bode, "Sensitivity and its complement", pair),
        "open_loop": _gain_and_phase(bode, "Open loop of the observer", {"Γ": response.open_loop}),
        "bands": _bands(bode),
        "whole_loop": _whole_loop(bode),
    }
    folder.mkdir(parents=True, exist_ok=True)
    paths = figure_paths(folder)
    for path in paths:
        figures[path.stem].savefig(path, dpi=110)
    return paths


def _figure(bode: Bode, title: str, height: float) -> Figure:
    figure = Figure(figsize=(9, height))
    figure.subplots_adjust(0.09, 0.6 / height, 0.97, 1 - 0.7 / height, wspace=0.15, hspace=0.3)
    joint = bode.joint.replace("$", r"\$")
    figure.suptitle(f"{joint}: {title}", x=0.09, ha="left")
    return figure


def _frame(axes: Axes, bode: Bode, label: str) -> None:
    """Set up a logarithmic frequency axis, with ω_a and ω_b marked."""
    omega = bode.response.frequencies
    axes.set(xscale="log", xlim=(omega[0], omega[-1]), xlabel="rad/s", ylabel=label)
    axes.grid(color="0.9")
    for name, cutoff, side in zip("ab", bode.cutoffs, ("right", "left"), strict=True):
        if omega[0] < cutoff < omega[-1]:
            axes.axvline(cutoff, color=_GREY, lw=0.8, ls=":")
            place = axes.get_xaxis_transform()
            axes.text(cutoff, 1.02, rf"$\omega_{name}$", transform=place, ha=side, color=_GREY)


def _gain(values: Array | ComplexArray) -> Array:
    return np.clip(decibels(values), _FLOOR, -_FLOOR)


def _filter(bode: Bode) -> Figure:
    figure = _figure(bode, "Linear-phase low-pass filter", 4.5)
    axes, response = figure.subplots(), bode.response
    for number, stage in enumerate(response.stages, start=1):
        axes.plot(response.frequencies, decibels(stage), lw=0.8, label=f"stage {number}")
    axes.plot(response.frequencies, decibels(response.filter), "k", lw=1.4, label="Φ")
    _frame(axes, bode, "gain, dB")
    axes.set_ylim(-160, 10)
    axes.legend(loc="lower left")
    return figure


def _gain_and_phase(bode: Bode, title: str, curves: dict[str, ComplexArray]) -> Figure:
    figure = _figure(bode, title, 6.5)
    gain, phase = figure.subplots(2)
    omega = bode.response.frequencies
    for (name, values), colour in zip(curves.items(), (_BLUE, _RED), strict=False):
        gain.plot(omega, _gain(values), colour, lw=0.8, alpha=0.8, label=name)
        clear = np.abs(decibels(values)) < _DEEPEST_PHASE
        phase.plot(omega[clear], np.angle(values[clear], deg=True), colour, lw=0.8, alpha=0.8)
    _frame(gain, bode, "gain, dB")
    _frame(phase, bode, "phase, degrees")
    phase.set_yticks(range(-180, 181, 90))
    gain.legend(loc="lower right")
    return figure


def _bands(bode: Bode) -> Figure:
    figure = _figure(bode, "|S| around the harmonics; dotted: nω₀ ± ρ, dashed: −3 dB", 4)
    panels = figure.subplots(1, len(bode.close_ups), sharey=True, squeeze=False)[0]
    for axes, (number, response) in zip(panels, bode.close_ups.items(), strict=True):
        axes.plot(response.frequencies, _gain(response.sensitivity), _BLUE)
        axes.axhline(-3, color=_GREY, lw=0.8, ls="--")
        axes.axvspan(*np.nan_to_num(bode.bands[number - 1]), color=_BLUE, alpha=0.1, lw=0)
        for side in (-1, 1):
            edge = bode.harmonics[number - 1] + side * bode.separation_frequency
            axes.axvline(edge, color=_RED, lw=1, ls=":")
        axes.set(xlim=response.frequencies[[0, -1]], ylim=(-30, 10), xlabel="rad/s")
        axes.set_title(f"n = {number}", fontsize=10)
    panels[0].set_ylabel("gain, dB")
    return figure


def _whole_loop(bode: Bode) -> Figure:
    verdict = "" if bode.stable else ", UNSTABLE"
    figure = _figure(bode, f"Sensitivity with the PD law and the delay{verdict}", 4.5)
    axes = figure.subplots()
    for (name, values), colour in zip(bode.whole_loop.items(), (_BLUE, _RED, _GREY), strict=True):
        axes.plot(bode.response.frequencies, decibels(values), colour, lw=0.9, label=name)
    _frame(axes, bode, "gain, dB")
    axes.set_ylim(bottom=-140)
    axes.legend(loc="upper left", title="observer")
    return figure
