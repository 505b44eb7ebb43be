"""The report as one HTML page, which loads nothing and runs no script but its own."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path

from qdob_ros.analysis.comparison import Comparison
from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.findings.finding import Finding
from qdob_ros.analysis.numbers import number
from qdob_ros.analysis.report import wording
from qdob_ros.analysis.report.plots import Plots
from qdob_ros.analysis.report.units import printable, shared_unit, unit_of
from qdob_ros.analysis.run_analysis import Analysis
from qdob_ros.analysis.traces import Traces

_OPEN_HARMONICS = 10  # rows; the rest is folded away, to keep the page short
_MOST_EVENTS = 200  # rows

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src '{script}'">
<style>
{style}</style>
"""


def render_page(
    runs: Mapping[str, Examination], comparison: Comparison | None, pictures: Mapping[str, Path]
) -> str:
    """Return the page. `pictures` has `comparison`, and `errors:LABEL` and `spectrum:LABEL`."""
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "plots.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    title = f"Error report: {' against '.join(runs)}"
    head = _HEAD.format(script=f"sha256-{digest}", style=style)
    parts = [head, _tag("title", title), _tag("h1", title)]
    if comparison is not None:
        parts += _comparison(runs, comparison, pictures["comparison"])
    for label, run in runs.items():
        if comparison is not None:
            parts.append(_tag("h2", label))
        body = _run(run, pictures[f"errors:{label}"], pictures[f"spectrum:{label}"])
        parts += ['<div class="run">', *body, "</div>"]
    return "\n".join([*parts, f"<script>{script}</script>", "</html>\n"])


def _comparison(
    runs: Mapping[str, Examination], comparison: Comparison, picture: Path
) -> list[str]:
    labels = list(runs)
    scale, unit = shared_unit(comparison)
    parts = [
        _box("summary", [wording.verdict(comparison, labels), *wording.headlines(runs)]),
        _box("notes", comparison.notes),
        _image(picture, "Errors over time and spectra of both runs"),
        _tag("h3", f"RMS, {unit}"),
        _table(wording.joint_comparison_table(comparison, labels, scale)),
    ]
    if comparison.harmonics.size:
        parts += [
            _tag("h3", "Harmonic by harmonic"),
            _aside(f"{wording.harmonic_comparison_title(comparison)}."),
            _harmonics(wording.harmonic_comparison_table(comparison, labels, scale)),
        ]
    return parts


def _run(run: Examination, errors: Path, spectrum: Path) -> list[str]:
    analysis, is_periodic = run.analysis, isinstance(run.analysis, Analysis)
    parts = [
        _tag("p", wording.headline(run), ' class="verdict"'),
        *map(_finding, run.findings or ()),
        _box("summary", wording.summary(run)),
        _box("notes", analysis.notes),
        _aside(f"{analysis.source}, sampled at {number(1 / analysis.sample_time)} Hz"),
        _table(wording.joint_table(analysis)),
        _aside("“Repeats” is the share of the mean square that is the same in every period.")
        * is_periodic,
        _table(wording.lag_table(analysis, run.lags)) if run.lags else "",
        *_plots(run),
        _tag("h3", "All joints"),
        _image(errors, "The error of all joints over time"),
        _image(spectrum, "Amplitude spectra of all joints"),
    ]
    if isinstance(analysis, Analysis):
        parts += [
            _tag("h3", "Harmonics"),
            _aside(f"Peak amplitudes in {unit_of(analysis)[1]}."),
            _harmonics(wording.harmonic_table(analysis)),
        ]
    if analysis.parameters:
        rows = [[name, str(value)] for name, value in analysis.parameters.items()]
        parts.append(_folded("Parameters in force", [["parameter", "value"], *rows]))
    return parts


def _finding(finding: Finding) -> str:
    changes = "\n".join(html.escape(printable(line)) for line in wording.changes_text(finding))
    parts = [
        _tag("h4", f"{finding.level.capitalize()}: {finding.title}"),
        _tag("p", finding.evidence),
        _tag("p", f"Try: {finding.advice}"),
        changes and f"<pre>{changes}</pre>",
    ]
    return f'<div class="{finding.level}">{"".join(parts)}</div>'


def _plots(run: Examination) -> list[str]:
    plots = Plots(run)
    # A name from a log must not be able to end the element that holds it.
    data = json.dumps(plots.data(), allow_nan=False).replace("<", "\\u003c")
    parts = [f'<script type="application/json">{data}</script>']
    if run.moves is not None and "moves" in plots.sections:
        parts += [
            _tag("h3", "Move by move"),
            _aside(
                f"{wording.move_table_title(run.analysis)}. A run that never settles has no dot."
            ),
            _table(wording.move_table(run.moves)),
            '<div class="plots moves"></div>',
        ]
    if run.traces is not None:
        parts += [_tag("h3", "Joint by joint"), *_joint_plots(run, run.traces)]
    if run.model is not None:
        parts += [
            _tag("h3", "The learned model"),
            _aside(
                "It is fitted to the log's last two minutes. “Left” is the RMS effort that the "
                "feedback has to give, in N·m, or in N on a joint that slides."
            ),
            _table(wording.model_table(run.analysis, run.model)),
            '<div class="plots model"></div>',
        ]
    if run.tool is not None:
        parts += [
            _tag("h3", "The tool"),
            _aside(
                f"At the end of the analysed time it is off by up to {number(1e3 * run.tool.peak)} "
                "mm. That comes from the encoders, so it lacks the bending of gears and links."
            ),
            '<div class="plots tool"></div>',
        ]
    return parts


def _joint_plots(run: Examination, traces: Traces) -> list[str]:
    analysis = run.analysis
    options = "".join(
        _tag("option", analysis.joints[n], f' value="{n}"' + " selected" * (n == analysis.worst))
        for n in traces.joints
    )
    hint = "Drag across a plot to zoom in, and double-click to zoom out."
    if traces.whole is not None:
        hint += (
            f" From {traces.whole[0]:.5g} s to {traces.whole[1]:.5g} s every sample is drawn, and "
            "elsewhere the lowest and the highest of several."
        )
    parts = [
        f"<label>Joint <select>{options}</select></label>",
        _aside(hint),
        "<noscript>These plots need JavaScript.</noscript>",
        '<div class="plots joints"></div>',
    ]
    if run.events:
        parts.append(
            _aside("Dashed lines mark faults in red, and changes of parameters in violet.")
        )
        parts += [_aside(f"{x.time:.5g} s, {x.kind}: {x.text}") for x in run.events[:_MOST_EVENTS]]
    return parts


def _tag(name: str, text: str, attributes: str = "") -> str:
    """All text reaches the page through here, so a name from a log is never markup."""
    return f"<{name}{attributes}>{html.escape(printable(text))}</{name}>"


def _aside(text: str) -> str:
    return _tag("p", text, ' class="aside"')


def _box(kind: str, sentences: Iterable[str]) -> str:
    body = "".join(_tag("p", sentence) for sentence in sentences)
    return body and f'<div class="{kind}">{body}</div>'


def _table(table: wording.Table) -> str:
    rows = [
        "".join(_tag("td" if index else "th", cell) for cell in row)
        for index, row in enumerate(table)
    ]
    return '<div class="table"><table><tr>' + "</tr>\n<tr>".join(rows) + "</tr></table></div>"


def _folded(summary: str, table: wording.Table) -> str:
    return f"<details>{_tag('summary', summary)}{_table(table)}</details>"


def _harmonics(table: wording.Table) -> str:
    higher = table[_OPEN_HARMONICS + 1 :]
    more = _folded("Higher harmonics", [table[0], *higher]) if higher else ""
    return _table(table[: _OPEN_HARMONICS + 1]) + more


def _image(path: Path, description: str) -> str:
    data = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
