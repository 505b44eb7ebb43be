"""Tells the rotors' inertia from the links', which a URDF never has quite right.

A rotor adds only to its own joint's inertia, while a link also couples the joints. So the measured
coupling shows how heavy the links really are. That matters where two joints line up: the arm can
then turn them against each other, and moves little else than their rotors.
"""

from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.identify.rigid_fit import UNKNOWN, Estimate

# These are 95 % intervals, as shares of what the URDF says.
_ALL_LINKS = 0.2  # a wrong torque constant, or covers and cables that are left out
_EACH_LINK = 0.3
_SHAPE = 0.04  # what no factor on a link accounts for, such as its centre


class MassRow(NamedTuple):
    """One joint's row of the mass matrix in kg·m², averaged over the poses at which it slid."""

    joint: int

    measured: list[Estimate]
    """One for each joint, which is NaN where the run did not tell."""

    links: Array
    """The whole matrix at those poses, as each of the URDF's moving bodies gives it."""


def rotor_inertias(rows: list[MassRow], joints: int) -> list[Estimate]:
    """Return each joint's in kg·m², or `UNKNOWN` for one that has no row."""
    if not rows:
        return [UNKNOWN] * joints
    bodies, terms, targets = len(rows[0].links), [], []
    for place, (joint, measured, links) in enumerate(rows):
        whole = links.sum(axis=0)
        for other, entry in enumerate(measured):
            if np.isfinite(entry.uncertainty):
                shape = _SHAPE * np.sqrt(whole[joint, joint] * whole[other, other])
                weight = 1 / max(np.hypot(entry.uncertainty, shape), 1e-12)
                rotor = np.eye(len(rows))[place] * (other == joint)
                terms.append(weight * np.append(links[:, joint, other], rotor))
                targets.append(weight * (entry.value - whole[joint, other]))
    information = np.transpose(terms) @ terms
    information[:bodies, :bodies] += np.linalg.inv(_ALL_LINKS**2 + _EACH_LINK**2 * np.eye(bodies))
    covariance = np.linalg.inv(information)
    values, widths = covariance @ np.transpose(terms) @ targets, np.sqrt(np.diag(covariance))
    found = zip(rows, values[bodies:].tolist(), widths[bodies:].tolist(), strict=True)
    estimates = {row.joint: Estimate(value, width) for row, value, width in found}
    return [estimates.get(joint, UNKNOWN) for joint in range(joints)]
