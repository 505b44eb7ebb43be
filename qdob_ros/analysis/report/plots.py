"""Describes the plots that can be zoomed. `plots.js` has uPlot draw them in the browser."""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.model_fit import ModelFit
from qdob_ros.analysis.moves import Move
from qdob_ros.analysis.numbers import during, number
from qdob_ros.analysis.report.units import COLOURS, printable, unit_of
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.settings import Settings
from qdob_ros.analysis.spectrum import DRAWN_BINS, SPECTRUM_PERIODS
from qdob_ros.analysis.tool_path import ToolPath
from qdob_ros.analysis.traces import Traces
from qdob_ros.arrays import Array
from qdob_ros.units import units_of

_LARGEST = 1e30  # fits a 32-bit float
_MOST_EVENTS = 200  # more would cover the plot
_FULL_SPECTRA = 12  # joints; more share the bins of that many, to keep the page small
_FEWEST_BINS = 200
_TIME = "time, s"

Plot = dict[str, Any]
_Span = tuple[float, float]


class Plots:
    """The plots of one run. Each section of the page has a list of them for each of its choices."""

    def __init__(self, run: Examination) -> None:
        self._run = run
        self._arrays: dict[bytes, int] = {}
        self._sections: dict[str, list[list[Plot]]] = {}
        self.choices: dict[str, list[str]] = {}
        joints = run.analysis.joints
        named = (joints.index(x.joint) for x in run.findings or () if x.joint in joints)
        self.first_joint = next(named, run.analysis.worst)
        urgent = sorted(run.events, key=lambda event: event.kind != "fault")[:_MOST_EVENTS]
        self.events = sorted(urgent, key=lambda event: event.time)
        if run.moves is not None:
            moves, size = [x for x in run.moves.worst_first if len(x.starts) > 1], len(COLOURS)
            groups = [moves[first : first + size] for first in range(0, len(moves), size)]
            self.choices["moves"] = [", ".join(move.name for move in each) for each in groups]
            span = (run.moves.start, run.moves.end)
            self._sections["moves"] = [self._moves(each, span) for each in groups]
        if run.traces is not None:
            self.choices["joints"] = list(joints)
            self._sections["joints"] = [self._joint(run.traces, n) for n in range(len(joints))]
        if run.model is not None:
            self._sections["model"] = [self._model(run.model)]
        if run.tool is not None:
            self._sections["tool"] = [[self._tool(run.tool)]]

    def data(self) -> dict[str, Any]:
        """Return all that the script needs. The arrays are little-endian 32-bit floats."""
        return {
            "arrays": [base64.b64encode(array).decode() for array in self._arrays],
            "sections": self._sections,
            "events": [{"x": event.time, "kind": event.kind} for event in self.events],
        }

    def _joint(self, traces: Traces, joint: int) -> list[Plot]:
        analysis, name = self._run.analysis, self._run.analysis.joints[joint]
        units, scale = units_of(analysis.prismatic[joint]), unit_of(analysis)[0]
        small, position = (units.small, units.position) if analysis.is_error else ("SI units",) * 2
        plots, whole = [], (traces.time[0], traces.time[-1])
        for title, unit, factor, wanted in (
            ("Error", small, scale, ["error"]),
            ("Reference and position", position, 1.0, ["reference", "position"]),
            ("Effort", units.effort, 1.0, ["effort"]),
        ):
            if roles := [role for role in wanted if role in traces.signals]:
                values = np.transpose([factor * traces.signals[x][:, joint] for x in roles])
                time, values = analysis.gaps.opened(traces.time, values)
                lines = dict(zip(roles, values.T, strict=True))
                plot = self._plot(f"{title} of {name}", whole, _TIME, time, unit, lines)
                plots.append(plot | {"timed": True})
        if "effort" in traces.signals:
            plots[-1]["limit"] = Settings(analysis.parameters).number(f"limits.{name}.effort")
        if around := self._run.ringing:
            plot = self._spectrum("Ringing", around, joint, small)
            hertz = next(x.frequency for x in self._run.findings or () if x.frequency)
            mark = {"x": hertz, "kind": "fault", "text": f"{number(hertz)} Hz"}
            plots.insert(1, plot | {"marks": [mark]})
        if (estimate := traces.estimate) is not None:
            for role, unit, values in (
                ("position", units.position, estimate.position[:, joint]),
                ("velocity", units.velocity, estimate.velocity[:, joint]),
            ):
                title, order = f"Estimated disturbance of {name} against {role}", values.argsort()
                dots = {"estimate": estimate.effort[order, joint]}
                plot = self._plot(
                    title, estimate.span, unit, values[order], units.effort, dots, "dots"
                )
                plots.append(plot | {"half": True})
        return [*plots, self._spectrum("Amplitude", analysis, joint, small)]

    def _spectrum(self, kind: str, analysis: Analysis, joint: int, unit: str) -> Plot:
        spectrum, scale = analysis.spectrum, unit_of(analysis)[0]
        bins = DRAWN_BINS * _FULL_SPECTRA // max(len(analysis.joints), _FULL_SPECTRA)
        frequencies, amplitudes = spectrum.thinned(joint, max(bins, _FEWEST_BINS))
        lines, (start, end) = {"amplitude": amplitudes}, analysis.window
        if analysis.period:
            harmonics = spectrum.harmonic_bins(analysis.period)
            marked = spectrum.frequencies[harmonics]
            both = np.union1d(frequencies, marked)
            lines = {"amplitude": np.interp(both, frequencies, amplitudes)}
            lines["harmonic"] = np.full(len(both), np.nan)
            lines["harmonic"][np.isin(both, marked)] = spectrum.amplitudes[joint, harmonics]
            frequencies, start = both, max(start, end - SPECTRUM_PERIODS * analysis.period)
        lines = {name: _positive(scale * values) for name, values in lines.items()}
        title = f"{kind} spectrum of {analysis.joints[joint]}"
        plot = self._plot(title, (start, end), "Hz", frequencies / math.tau, unit, lines)
        for each in plot["series"][1:]:
            each["style"] = "marks"
        return plot | {"logX": True, "logY": True}

    def _moves(self, moves: list[Move], span: _Span) -> list[Plot]:
        runs = np.arange(1.0, max(len(move.starts) for move in moves) + 1)

        def plot(title: str, unit: str, figures: list[Array]) -> Plot:
            lines = {
                move.name: np.pad(1e3 * x, (0, len(runs) - len(x)), constant_values=np.nan)
                for move, x in zip(moves, figures, strict=True)
            }
            options = {"half": True, "whole": True}
            return self._plot(title, span, "run", runs, unit, lines, "both") | options

        errors = plot(
            "RMS error", unit_of(self._run.analysis)[1], [_positive(x.rms) for x in moves]
        )
        return [errors | {"logY": True}, plot("Settling time", "ms", [x.settling for x in moves])]

    def _model(self, fit: ModelFit) -> list[Plot]:
        analysis, span, plots = self._run.analysis, (fit.times[0], fit.times[-1]), []
        for joint in np.flatnonzero(fit.speeds[-1]).tolist():
            units, title = (
                units_of(analysis.prismatic[joint]),
                f"Friction of {analysis.joints[joint]}",
            )
            speeds, curve = fit.speeds[:, joint], {"friction": fit.friction[:, joint]}
            plot = self._plot(title, span, units.velocity, speeds, units.effort, curve)
            plots.append(plot | {"half": True})
        return [*plots, self._plot("Payload", span, _TIME, fit.times, "kg", {"mass": fit.payload})]

    def _tool(self, tool: ToolPath) -> Plot:
        lines = {"behind on the path": 1e3 * tool.along, "off the path": 1e3 * tool.across}
        across = "along its path, mm"
        return self._plot("Error of the tool", tool.shown, across, 1e3 * tool.distance, "mm", lines)

    def _plot(
        self,
        title: str,
        span: _Span,
        across: str,
        x: Array,
        up: str,
        lines: Mapping[str, Array],
        style: str = "line",
    ) -> Plot:
        series = [
            {"name": printable(name), "y": self._array(y), "colour": colour, "style": style}
            for (name, y), colour in zip(lines.items(), COLOURS, strict=False)
        ]
        words = {"title": printable(title), "span": during(span), "across": across, "up": up}
        return words | {"x": self._array(x), "series": series}

    def _array(self, values: Array) -> int:
        """Return the number of an array. One that many plots share is stored once."""
        packed = np.where(np.abs(values) < _LARGEST, values, np.nan).astype("<f4").tobytes()
        return self._arrays.setdefault(packed, len(self._arrays))


def _positive(values: Array) -> Array:
    """Leave out what a logarithmic axis cannot show."""
    return np.where(values > 1 / _LARGEST, values, np.nan)
