"""The report as one HTML page, which loads nothing and runs no script but its own and uPlot."""

import base64
import hashlib
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from qdob_ros.analysis.comparison import Comparison
from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.numbers import during, number
from qdob_ros.analysis.report import tables, wording
from qdob_ros.analysis.report.plots import Plots
from qdob_ros.analysis.report.units import printable, shared_unit, unit_of
from qdob_ros.errors import InputError

_HERE = Path(__file__).parent
_MOST_COLUMNS = 9  # beside the first; more do not fit a sheet of A4


def render_page(
    runs: Mapping[str, Examination], comparison: Comparison | None, pictures: Mapping[str, Path]
) -> str:
    """Return the page. `pictures` has `comparison`, and `errors:LABEL` and `spectrum:LABEL`."""
    uplot = _uplot_files()
    style, script = (
        "\n".join(path.read_text("utf-8") for path in paths)
        for paths in (
            (uplot / "uPlot.min.css", _HERE / "page.css"),
            (uplot / "uPlot.iife.js", _HERE / "plots.js"),
        )
    )
    environment = Environment(
        loader=FileSystemLoader(_HERE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Markup has a type of its own, and is left as it is.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(tables=tables, wording=wording, Plots=Plots, narrow=_narrow)
    environment.globals.update(unit_of=unit_of, shared_unit=shared_unit)
    environment.filters.update(during=during, number=number)
    return environment.get_template("page.html").render(
        runs=runs,
        comparison=comparison,
        pictures={name: _base64(path.read_bytes()) for name, path in pictures.items()},
        style=style,
        script=script,
        digest=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _uplot_files() -> Path:
    """Find the package's folder without importing it, which would load IPython."""
    if not (spec := find_spec("uplot")) or not spec.origin:
        raise InputError("The report's plots need uPlot. Run: pip install uplot-python")
    return Path(spec.origin).parent / "static"


def _narrow(table: tables.Table) -> Iterator[tables.Table]:
    """Yield a wide table in parts, each with the first column."""
    for first in range(1, len(table[0]), _MOST_COLUMNS):
        yield [[row[0], *row[first : first + _MOST_COLUMNS]] for row in table]


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
