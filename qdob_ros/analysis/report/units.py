"""Numbers as a report shows them."""

import math
import re

from qdob_ros.analysis.run_analysis import Analysis


def unit_of(analysis: Analysis) -> tuple[float, str]:
    """Return the factor from SI to the unit of display, and that unit's name."""
    return (1e3, "mrad") if analysis.is_error else (1.0, "SI units")


def number(value: float) -> str:
    """Return three significant digits, without an exponent in the usual range."""
    if not math.isfinite(value):
        return "–"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.3g}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:.{max(2 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float) -> str:
    """Return a share from 0 to 1 in per cent."""
    return f"{100 * share:.1f} %"


def printable(name: str) -> str:
    """Return a name from a log without the characters that could steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "?", name)
