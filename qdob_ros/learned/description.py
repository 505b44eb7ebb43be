"""What the model has learned, in a table for the user."""

import numpy as np

from qdob_ros.learned.estimator import Estimate
from qdob_ros.learned.terms import Terms
from qdob_ros.learned.torque import LearnedTorque

_SPEEDS = (0.1, 1.0)  # rad/s


def describe(terms: Terms, estimate: Estimate) -> str:
    """Return a line on the whole arm, and one for each joint."""
    model, names = terms.model(estimate.vector, estimate.ripple), terms.config.joints
    torque, told, scale = LearnedTorque(terms, model), terms.config.payload.mass, terms.limits.scale
    slow, fast = (torque.friction(speed * scale, 0 * scale) for speed in _SPEEDS)
    width = max(map(len, ("joint", *names)))
    lines = [
        f"The model has learned from {estimate.seconds:.0f} s of motion. The payload is "
        f"{told + model.payload[0]:.2f} kg, of which {told:g} kg are told.",
        f"{'joint':{width}}  friction: slow    fast  ripple  waves/turn  torque left",
    ]
    rows = zip(names, slow, fast, estimate.ripple, np.sqrt(estimate.noise[0]), strict=True)
    for name, low, high, (waves, ripple, *_), left in rows:
        lines.append(
            f"{name:{width}}  {low:14.3g} {high:7.3g} {ripple:7.2g} {waves:11.0f} {left:12.2g}"
        )
    return "\n".join(lines)
