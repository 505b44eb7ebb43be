"""The array types of the whole package."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
"""Floats in SI units. Joints run along the last axis."""

Mask = NDArray[np.bool_]
"""A flag for each joint, or for each sample."""


def lesser(one: Array, other: Array) -> Array:
    """Return whichever is nearer to 0, element by element, or 0 where their signs differ."""
    return np.clip(one, np.minimum(other, 0), np.maximum(other, 0))


def within(values: Array, bound: Array) -> Array:
    """Return `values`, clipped to ±`bound`. `np.clip` takes twice as long."""
    return np.minimum(np.maximum(values, -bound), bound)
