"""Units, names and colours as a report shows them."""

import re

from qdob_ros.analysis.comparison import Comparison
from qdob_ros.analysis.result import Analysis
from qdob_ros.arrays import Mask
from qdob_ros.units import PRISMATIC, units_of

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#808080")
"""Okabe and Ito's, which stay apart for every kind of colour blindness. Grey suits a dark page."""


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


def printable(name: str) -> str:
    """Return a name from a log without the characters that could steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "?", name)
