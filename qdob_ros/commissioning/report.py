"""The torque test's table."""

import textwrap
from itertools import groupby

from qdob_ros.commissioning.runner import TorqueTest

_HEADER = ("joint", "sign", "delay", "inertia", "file's", "URDF's", "torque", "moved", "result")
_SIGNS = {1: "right", -1: "reversed", 0: "-"}
_WIDTH = 88  # characters; the launch puts the process's name before each line


def report(test: TorqueTest) -> str:
    """Return a row for each joint under its units, each finding's way out, and the outcome."""
    rows: list[tuple[str, ...]] = [_HEADER]
    for units, joints in groupby(test.joints, test.units):
        rows.append(("", "", "samples", *[units.inertia] * 3, units.effort, units.small, ""))
        rows += [_row(test, joint) for joint in joints]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    remarks = [*(verdict.advice for verdict in test.verdicts.values()), test.problem]
    outcome = "The torque test passed." if test.passed else "The torque test FAILED. Do not go on."
    paragraphs = [textwrap.fill(remark, _WIDTH) for remark in remarks if remark]
    return "\n\n".join(["\n".join(table), *paragraphs, outcome])


def _row(test: TorqueTest, joint: str) -> tuple[str, ...]:
    index = test.config.joints.index(joint)
    nominal = f"{test.config.gains.inertia[index]:.3g}"
    urdf = "-" if test.masses is None else f"{test.masses[index, index]:.3g}"
    if joint not in test.verdicts:
        return (joint, "-", "-", "-", nominal, urdf, "-", "-", "not tested")
    verdict = test.verdicts[joint]
    measured, fit = verdict.measurement, verdict.measurement.fit
    return (
        joint,
        _SIGNS[measured.sign],
        f"{fit.delay:.1f}" if fit else "-",
        f"{fit.inertia:.3g}" if fit else "-",
        nominal,
        urdf,
        f"{measured.effort:.3g}",
        f"{1e3 * measured.peak:.1f}",
        verdict.finding.value,
    )
