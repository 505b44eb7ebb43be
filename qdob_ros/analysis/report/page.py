"""The report as one HTML page, which loads nothing and runs nothing."""

import base64
import html
from collections.abc import Iterable, Mapping
from pathlib import Path

from qdob_ros.analysis.comparison import Comparison
from qdob_ros.analysis.report import wording
from qdob_ros.analysis.report.units import number, printable, shared_unit, unit_of
from qdob_ros.analysis.run_analysis import Analysis

_OPEN_HARMONICS = 10  # rows; the rest is folded away, to keep the page short

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 3rem; border-bottom: 2px solid #0072b2 }
h3 { margin: 2rem 0 .4rem }
img { max-width: 100%; height: auto }
.findings, .notes { padding: .1rem 1rem; margin: 1rem 0; border-left: 4px solid }
.findings { background: #eef5fa; border-color: #0072b2 }
.notes { background: #fdf6e7; border-color: #e69f00 }
.aside { color: #55606e; font-size: .9rem; margin: .3rem 0 }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums;
        white-space: nowrap }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #dde2e8 }
tr > :first-child { text-align: left; padding-left: 0 }
summary { cursor: pointer; color: #0072b2; margin: .6rem 0 }
</style>
"""


def render_page(
    runs: Mapping[str, Analysis], comparison: Comparison | None, pictures: Mapping[str, Path]
) -> str:
    """Return the page. `pictures` has `comparison`, and `errors:LABEL` and `spectrum:LABEL`."""
    title = f"Error report: {' against '.join(runs)}"
    parts = [_HEAD, _tag("title", title), _tag("h1", title)]
    if comparison is not None:
        parts += _comparison(runs, comparison, pictures["comparison"])
    for label, analysis in runs.items():
        if comparison is not None:
            parts.append(_tag("h2", label))
        parts += _run(analysis, pictures[f"errors:{label}"], pictures[f"spectrum:{label}"])
    return "\n".join([*parts, "</html>\n"])


def _comparison(runs: Mapping[str, Analysis], comparison: Comparison, picture: Path) -> list[str]:
    labels = list(runs)
    scale, unit = shared_unit(comparison)
    return [
        _box("findings", [wording.verdict(comparison, labels)]),
        _box("notes", comparison.notes),
        _image(picture, "Errors over time and spectra of both runs"),
        _tag("h3", f"RMS, {unit}"),
        _table(wording.joint_comparison_table(comparison, labels, scale)),
        _tag("h3", "Harmonic by harmonic"),
        _aside(f"{wording.harmonic_comparison_title(comparison)}."),
        _harmonics(wording.harmonic_comparison_table(comparison, labels, scale)),
    ]


def _run(analysis: Analysis, errors: Path, spectrum: Path) -> list[str]:
    _, unit = unit_of(analysis)
    parts = [
        _aside(f"{analysis.source}, sampled at {number(1 / analysis.sample_time)} Hz"),
        _box("findings", wording.findings(analysis)),
        _box("notes", analysis.notes),
        _table(wording.joint_table(analysis)),
        _aside("“Repeats” is the share of the mean square that is the same in every period."),
        _tag("h3", "Period by period"),
        _image(errors, "The error over time, and its RMS and peak in each period"),
        _tag("h3", "Spectrum"),
        _image(spectrum, "Amplitude spectra of the analysed periods"),
        _tag("h3", "Harmonics"),
        _aside(f"Peak amplitudes in {unit}."),
        _harmonics(wording.harmonic_table(analysis)),
    ]
    if analysis.parameters:
        rows = [[name, str(value)] for name, value in analysis.parameters.items()]
        parts.append(_folded("Parameters in force", [["parameter", "value"], *rows]))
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
