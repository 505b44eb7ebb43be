"""Draws the results of the experiments, laid out like the paper's figures."""

import numpy as np
from matplotlib.figure import Figure

from qdob_ros.design.observer_response import decibels
from qdob_ros.paper import two_motors
from qdob_ros.paper.designs import predicted_sensitivity
from qdob_ros.paper.manipulator import Manipulator
from qdob_ros.paper.nominal_models import NominalModel
from qdob_ros.paper.sweep import plant_gains
from qdob_ros.paper.theory import Theory, band_edges

_FREQUENCY = "angular frequency, rad/s"


def draw_theory(theory: Theory) -> Figure:
    """Draw the filter, the sensitivities, the open loop and the suppressed bands."""
    figure = _figure("The paper's transfer functions", 11)
    axes = figure.subplot_mosaic("AB;CD;EE")
    response = theory.illustrated
    omega = response.frequencies
    for number, stage in enumerate(response.stages, start=1):
        axes["A"].plot(omega, decibels(stage), linewidth=0.6, label=f"stage {number}")
    axes["A"].plot(omega, decibels(response.filter), "k", linewidth=1, label="Φ")
    axes["A"].set(title="Linear-phase filter (ω₀ = 1, ω_a = 10, ω_b = 100 rad/s)", ylim=(-200, 10))
    for label, values in (("S", response.sensitivity), ("T", response.complementary)):
        axes["B"].plot(omega, decibels(values), linewidth=0.8, label=label)
    axes["B"].set(title="Sensitivity and complementary sensitivity", ylim=(-80, 10))
    axes["C"].plot(omega, np.degrees(np.angle(response.open_loop)), linewidth=0.8, label="Γ")
    axes["C"].set(title="Phase of the open loop", ylim=(-180, 180), yticks=range(-180, 181, 90))
    for rho, motor in theory.motor.items():
        axes["D"].plot(motor.frequencies, decibels(motor.sensitivity), label=f"ρ = {rho:g}")
    axes["D"].set(title="Two-motor design: S near 0 dB", xlim=(0, 60), ylim=(-3, 1.5))
    for rho, band in theory.bands.items():
        (line,) = axes["E"].plot(band.frequencies, decibels(band.sensitivity), label=f"ρ = {rho:g}")
        edges = band_edges(rho)
        axes["E"].plot(edges, np.full(len(edges), -3), "o", color=line.get_color(), markersize=4)
    axes["E"].set(title="S, with dots at n·ω₀ ± ρ and −3 dB", xlim=(0.5, 7.5), ylim=(-15, 1))
    for name, panel in axes.items():
        panel.set(xlabel=_FREQUENCY, ylabel="phase, degrees" if name == "C" else "gain, dB")
        if name in "ABC":
            panel.set(xscale="log", xlim=(0.1, omega[-1]))
        panel.legend(loc="upper left" if name == "D" else "lower left", framealpha=1)
    return _finished(figure)


def draw_two_motors(result: two_motors.TwoMotors) -> Figure:
    """Draw the gain from torque to angle under each method."""
    figure = _figure("Two motors: simulated (dots) and transfer functions (lines)", 10)
    fine = np.union1d(np.geomspace(1, 100, 4000), two_motors.HARMONICS)
    plant, plant_at_dots = (
        decibels(plant_gains(two_motors.PLANT, omega)) for omega in (fine, result.frequencies)
    )
    groups = {"QDOB": two_motors.METHODS[1:3], "Conventional methods": two_motors.METHODS[3:]}
    panels = figure.subplots(2, sharey=True)
    for panel, (title, methods) in zip(panels, groups.items(), strict=True):
        for method in (two_motors.FREE, *methods):
            index = two_motors.METHODS.index(method)
            color = f"C{index - 1}" if index else "0.4"
            predicted = plant + two_motors.predicted_gains(method, fine)
            panel.semilogx(fine, predicted, color=color, linewidth=0.8, label=method)
            measured = plant_at_dots + result.measured[method]
            panel.plot(result.frequencies, measured, ".", color=color, markersize=4)
        panel.set(title=title, xlabel=_FREQUENCY, ylabel="angle over torque, dB", xlim=(1, 100))
        panel.legend(loc="upper right")
    return _finished(figure)


def draw_nominal_models(results: list[NominalModel]) -> Figure:
    """Draw the suppression on each plant."""
    figure = _figure("The QDOB with other nominal models", 7)
    for panel, result in zip(figure.subplots(len(results)), results, strict=True):
        fine = np.linspace(0, result.frequencies[-1], 20 * len(result.frequencies) + 1)[1:]
        panel.plot(fine, predicted_sensitivity(result.design, fine), linewidth=0.8, label="S")
        panel.plot(result.frequencies, result.measured, ".", label="simulated")
        panel.set(title=f"On {result.title}", xlabel=_FREQUENCY, ylabel="gain over the plant's, dB")
        panel.legend(loc="lower right")
    return _finished(figure)


def draw_manipulator(result: Manipulator) -> Figure:
    """Draw the first 50 s of the end effector's motion, and the spectra of its steady error."""
    figure = _figure("The stand-in arm with the paper's gains and no loop delay", 9)
    run = result.runs["qdob"]
    rows = np.flatnonzero(run.time <= 50)[::20]
    command, response = (
        np.array([result.model.pose(angles) for angles in values[rows]])
        for values in (run.reference, run.position)
    )
    kinds = (("Position", ("x", "y", "z"), "m"), ("Orientation", ("roll", "pitch", "yaw"), "rad"))
    for index, (motion, spectrum) in enumerate(figure.subplots(2, 2)):
        title, names, unit = kinds[index]
        for column, name in enumerate(names, start=3 * index):
            motion.plot(run.time[rows], response[:, column], label=name)
            motion.plot(run.time[rows], command[:, column], "k--", linewidth=0.6)
        motion.set(title=f"{title} under the QDOB; command dashed", xlabel="time, s", ylabel=unit)
        motion.legend(loc="lower right", ncol=3)
        for observer, color in (("dob", "C3"), ("qdob", "C0")):
            errors = result.errors[observer]
            shown = (errors.spectrum.frequencies > 0) & (errors.spectrum.frequencies < 20)
            sums = errors.spectrum.frequencies[shown], errors.spectrum.amplitudes[index][shown]
            spectrum.semilogy(*sums, color=color, linewidth=0.6, alpha=0.6)
            harmonics = (errors.position_harmonics, errors.orientation_harmonics)[index][:12]
            rates = 2 * np.pi / run.period * np.arange(1, 13)
            spectrum.plot(rates, harmonics, "o", color=color, label=observer.upper())
        spectrum.set(title=f"{title} error, summed amplitudes", xlabel=_FREQUENCY, ylabel=unit)
        spectrum.legend(loc="lower right", ncol=2, title="harmonics")
    return _finished(figure)


def _figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(12, height), dpi=110, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure


def _finished(figure: Figure) -> Figure:
    for panel in figure.axes:
        panel.grid(alpha=0.3)
    return figure
