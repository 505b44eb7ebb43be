"""Numbers as a report shows them."""

import math
import re

from qdob_ros.analysis.comparison import Comparison
from qdob_ros.analysis.run_analysis import Analysis
from qdob_ros.arrays import Mask
from qdob_ros.units import PRISMATIC, units_of


def unit_of(analysis: Analysis) -> tuple[float, str]:
    """Return the factor from SI to the unit of display, and that unit's name.

    In an arm of both kinds, `joint_labels` marks the joints that have another.
    """
    return _unit(analysis.prismatic, analysis.is_error)


def shared_unit(comparison: Comparison) -> tuple[float, str]:
    """Return the same for the joints that two runs share."""
    return _unit(comparison.prismatic, comparison.is_error)


def _unit(prismatic: Mask, is_error: bool) -> tuple[float, str]:
    return (1e3, units_of(prismatic.all()).small) if is_error else (1.0, "SI units")


def is_mixed(result: Analysis | Comparison) -> bool:
    """Tell whether there are both revolute and prismatic joints."""
    return bool(result.prismatic.any() and not result.prismatic.all())


def joint_labels(result: Analysis | Comparison) -> list[str]:
    """Return the joints' names. Among revolute joints, a prismatic one has its unit too."""
    unit = PRISMATIC.small if result.is_error else PRISMATIC.position
    marked = result.prismatic & is_mixed(result)
    return [
        name + f" [{unit}]" * bool(mark) for name, mark in zip(result.joints, marked, strict=True)
    ]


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
