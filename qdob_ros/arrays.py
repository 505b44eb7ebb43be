"""The array types of the whole package."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
"""Floats in SI units. Joints run along the last axis."""

Mask = NDArray[np.bool_]
"""A flag for each joint, or for each sample."""
