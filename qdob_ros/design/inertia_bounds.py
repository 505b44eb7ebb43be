"""Gives each joint of a coupled arm a range of inertia of its own."""

import numpy as np
from scipy.optimize import minimize

from qdob_ros.arrays import Array
from qdob_ros.stability.poles import relative_masses
from qdob_ros.stability.poses import Coupling

_GIVE = 1.05
"""How far past the arm's extreme modes a range may reach, so that other joints' can shrink."""


def inertia_bounds(coupling: Coupling | None, inertia: Array) -> tuple[Array, Array]:
    """Return the lightest and the heaviest ratio to its nominal inertia that each joint must stand.

    As diagonal matrices, the two enclose the mass matrix at every pose. So a wrist that hardly
    couples keeps a narrow range, however much the shoulder and the elbow interact.
    """
    if coupling is None:
        return np.ones(len(inertia)), np.ones(len(inertia))
    ratios = relative_masses(coupling.masses, inertia)
    ratios = np.concatenate([ratios, np.eye(len(inertia))[None]])
    # M ≤ D is the same as D⁻¹ ≤ M⁻¹.
    return _largest_below(ratios), 1 / _largest_below(np.linalg.inv(ratios).astype(float))


def _largest_below(matrices: Array) -> Array:
    """Return the diagonal of the greatest product that none of `matrices` falls below."""

    def room(logarithms: Array) -> Array:
        scale = np.exp(-logarithms / 2)
        return np.log(np.linalg.eigvalsh(matrices * np.outer(scale, scale))[:, 0])

    size = matrices.shape[1]
    floor = room(np.zeros(size)).min() - np.log(_GIVE)
    found = minimize(
        lambda logarithms: -logarithms.sum(),
        np.full(size, floor),
        method="SLSQP",
        bounds=[(floor, 0.0)] * size,
        constraints={"type": "ineq", "fun": room},
    ).x
    return np.exp(found + min(0.0, room(found).min()))
