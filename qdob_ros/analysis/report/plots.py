"""Describes the plots that can be zoomed. `plots.js` draws them in the browser."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.model_fit import ModelFit
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.report.units import COLOURS, printable, unit_of
from qdob_ros.analysis.run_analysis import Analysis
from qdob_ros.analysis.settings import Settings
from qdob_ros.analysis.tool_path import ToolPath
from qdob_ros.analysis.traces import Traces
from qdob_ros.arrays import Array
from qdob_ros.units import units_of

_LARGEST = 1e30  # fits a 32-bit float
_MOST_MARKS = 500  # events; more would cover the plot
_LONGEST_MARK = 400  # characters of an event's text
_TIME = "time, s"

Plot = dict[str, Any]


class Plots:
    """The plots of one run, by section of the page."""

    def __init__(self, run: Examination) -> None:
        self._run = run
        self._arrays: dict[bytes, int] = {}
        self.sections: dict[str, list[Plot]] = {}
        if run.moves is not None and run.moves.repeated:
            self.sections["moves"] = self._moves(run.moves)
        if run.traces is not None:
            columns = range(len(run.traces.joints))
            self.sections["joints"] = [x for n in columns for x in self._joint(run.traces, n)]
        if run.model is not None:
            self.sections["model"] = self._model(run.model)
        if run.tool is not None:
            self.sections["tool"] = [self._tool(run.tool)]

    def data(self) -> dict[str, Any]:
        """Return all that the script needs. The arrays are little-endian 32-bit floats."""
        events = sorted(self._run.events, key=lambda event: event.kind != "fault")[:_MOST_MARKS]
        return {
            "arrays": [base64.b64encode(array).decode() for array in self._arrays],
            "sections": self.sections,
            "marks": [
                {"x": event.time, "kind": event.kind, "text": printable(event.text[:_LONGEST_MARK])}
                for event in events
            ],
        }

    def _joint(self, traces: Traces, column: int) -> list[Plot]:
        analysis, joint = self._run.analysis, traces.joints[column]
        units, scale = units_of(analysis.prismatic[joint]), unit_of(analysis)[0]
        small, position = (units.small, units.position) if analysis.is_error else ("SI units",) * 2
        plots = []
        for title, unit, factor, roles in (
            ("Error", small, scale, ["error"]),
            ("Reference and position", position, 1.0, ["reference", "position"]),
            ("Effort and its limit", units.effort, 1.0, ["effort"]),
        ):
            lines = [
                (role, traces.time, factor * traces.signals[role][:, column])
                for role in roles
                if role in traces.signals
            ]
            if lines:
                plots.append(self._plot(title, _TIME, unit, lines, timed=True))
        if "effort" in traces.signals:
            name = f"limits.{analysis.joints[joint]}.effort"
            plots[-1]["limit"] = Settings(analysis.parameters).number(name)
        if (estimate := traces.estimate) is not None:
            for name, unit, values in (
                ("position", units.position, estimate.position),
                ("velocity", units.velocity, estimate.velocity),
            ):
                dots = [("", values[:, column], estimate.effort[:, column])]
                title = f"Estimated disturbance against {name}"
                plots.append(self._plot(title, unit, units.effort, dots, style="dots", half=True))
        plots.append(self._spectrum(joint, scale, small))
        return [plot | {"joint": joint} for plot in plots]

    def _spectrum(self, joint: int, scale: float, unit: str) -> Plot:
        analysis = self._run.analysis
        spectrum = analysis.spectrum
        frequencies, amplitudes = spectrum.thinned(joint)
        lines = [("", frequencies, scale * amplitudes)]
        if isinstance(analysis, Analysis):
            bins = spectrum.harmonic_bins(analysis.period)
            peaks = scale * spectrum.amplitudes[joint, bins]
            lines.append(("harmonics", spectrum.frequencies[bins], peaks))
        title = "Amplitude spectrum, up to the Nyquist frequency"
        plot = self._plot(title, "rad/s", unit, lines, logX=True, logY=True)
        for harmonics in plot["series"][1:]:
            harmonics["style"] = "marks"
        return plot

    def _moves(self, moves: Moves) -> list[Plot]:
        shown = sorted(moves.repeated, key=lambda move: -len(move.starts))[: len(COLOURS)]
        runs = [np.arange(1.0, len(move.starts) + 1) for move in shown]
        unit = unit_of(self._run.analysis)[1]
        return [
            self._plot(
                title,
                "run",
                unit,
                [
                    (move.name, numbers, 1e3 * getattr(move, figure))
                    for move, numbers in zip(shown, runs, strict=True)
                ],
                style="both",
                half=True,
                logY=figure == "rms",
                whole=True,
            )
            for title, figure, unit in (
                ("RMS error", "rms", unit),
                ("Settling time", "settling", "ms"),
            )
        ]

    def _model(self, fit: ModelFit) -> list[Plot]:
        analysis, plots = self._run.analysis, []
        for joint in np.flatnonzero(fit.speeds[-1]).tolist():
            units, title = units_of(analysis.prismatic[joint]), printable(analysis.joints[joint])
            curve = [("", fit.speeds[:, joint], fit.friction[:, joint])]
            plots.append(
                self._plot(f"Friction of {title}", units.velocity, units.effort, curve, half=True)
            )
        return [*plots, self._plot("Payload", _TIME, "kg", [("", fit.times, fit.payload)])]

    def _tool(self, tool: ToolPath) -> Plot:
        lines = [
            (name, 1e3 * tool.distance, 1e3 * values)
            for name, values in (("behind on the path", tool.along), ("off the path", tool.across))
        ]
        return self._plot("Error of the tool", "along its path, mm", "mm", lines)

    def _plot(
        self,
        title: str,
        across: str,
        up: str,
        lines: Sequence[tuple[str, Array, Array]],
        style: str = "line",
        **options: bool,
    ) -> Plot:
        series = [
            {"name": printable(name), "x": self._array(x), "y": self._array(y)}
            | {"colour": colour, "style": style}
            for (name, x, y), colour in zip(lines, COLOURS, strict=False)
        ]
        return {"title": title, "across": across, "up": up, "series": series, **options}

    def _array(self, values: Array) -> int:
        """Return the number of an array. One that many plots share is stored once."""
        packed = np.where(np.abs(values) < _LARGEST, values, np.nan).astype("<f4").tobytes()
        return self._arrays.setdefault(packed, len(self._arrays))
