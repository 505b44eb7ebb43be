"""The limits of each joint: the tighter of the parameters' and the URDF's."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdob_ros.arm_model import ArmModel, prismatic_joints
from qdob_ros.arrays import Array, Mask
from qdob_ros.errors import TooFastError
from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.units import Units, threshold_scale, units_of

IMPOSSIBLE_SPEED = 100.0
"""No arm's joint turns this fast, in rad/s. It stands in where no velocity limit is set."""

TOLERANCE = 1.001
"""Times a limit. Planners go right up to one, and interpolation adds a hair to that."""

UNREST = 2e-3
"""In rad. A planner's reading of a resting joint differs this much from ours at most."""

_POSITION_TOLERANCE = 1e-6  # rad
_BRAKING = 10.0  # rad/s², where no acceleration limit is set; it stops 3 rad/s within 0.45 rad


@dataclass(frozen=True)
class Limits:
    """Arrays over the joints in SI units, infinite where there is no limit."""

    joints: tuple[str, ...]
    effort: Array
    effort_rate: Array
    position_error: Array
    velocity: Array
    acceleration: Array
    lower: Array
    upper: Array

    rated_velocity: Array
    """The URDF's limit, which holds for the arm itself and not just for its trajectory."""

    continuous: Mask
    prismatic: Mask

    @classmethod
    def of(cls, config: ArmConfig, model: ArmModel | None) -> "Limits":
        """Combine the parameters with the model, if there is one."""
        given = config.limits
        none = np.full(len(config.joints), np.inf)
        rated_velocity = model.velocity_limit if model else none
        prismatic = prismatic_joints(model, len(config.joints))
        impossible = IMPOSSIBLE_SPEED * threshold_scale(prismatic)
        return cls(
            joints=config.joints,
            effort=np.minimum(given.effort, model.effort_limit if model else none),
            effort_rate=given.effort_rate,
            position_error=given.position_error,
            velocity=np.minimum(given.velocity, rated_velocity).clip(max=impossible),
            acceleration=given.acceleration,
            lower=model.lower if model else -none,
            upper=model.upper if model else none,
            rated_velocity=rated_velocity,
            continuous=(given.continuous > 0) | (model.continuous if model else False),
            prismatic=prismatic,
        )

    @cached_property
    def scale(self) -> Array:
        """The factor by which a threshold in rad holds for each joint."""
        return threshold_scale(self.prismatic)

    @cached_property
    def braking(self) -> Array:
        """The acceleration in rad/s² of a stop, or of any other change of speed of our own."""
        limited = np.isfinite(self.acceleration)
        return np.where(limited, self.acceleration / 2, _BRAKING * self.scale)

    def units(self, joint: int | np.integer) -> Units:
        """Return the words for the units of a joint, by its index."""
        return units_of(self.prismatic[joint])

    def including(self, position: Array) -> "Limits":
        """Widen the range to `position`, so that an arm found outside it can be driven back."""
        unrest = UNREST * self.scale
        return replace(
            self,
            lower=np.where(position < self.lower, position - unrest, self.lower),
            upper=np.where(position > self.upper, position + unrest, self.upper),
        )

    def eased(self, factor: float) -> "Limits":
        """Return them with the velocity and the acceleration limits times `factor`."""
        return replace(
            self, velocity=self.velocity * factor, acceleration=self.acceleration * factor
        )

    def whole_turns(self, gap: Array) -> Array:
        """Return the whole turns of continuous joints in a `gap`, in rad."""
        return np.where(self.continuous, np.round(gap / math.tau) * math.tau, 0.0)

    def check(self, samples: Array, message: str) -> None:
        """Raise `TooFastError` if a motion passes a limit. That goes into `message`, at {}.

        `samples` are times by (position, velocity, acceleration) by joints.
        """
        if violation := self.violation(samples):
            _, velocity, acceleration = np.abs(samples).max(axis=0)
            excess = max(*velocity / self.velocity, *np.sqrt(acceleration / self.acceleration))
            raise TooFastError(message.format(violation), 1 / excess if excess > 1 else 0.0)

    def violation(self, samples: Array) -> str | None:
        """Say how a motion passes a limit, if it does. `samples` are as for `check`."""
        lowest, highest = samples.min(axis=0), samples.max(axis=0)
        peak = np.maximum(-lowest, highest)
        checks = (
            (lowest[0], lowest[0] < self.lower - _POSITION_TOLERANCE, self.lower, "lower", ""),
            (highest[0], highest[0] > self.upper + _POSITION_TOLERANCE, self.upper, "upper", ""),
            (peak[1], peak[1] > self.velocity * TOLERANCE, self.velocity, "velocity", "/s"),
            (
                peak[2],
                peak[2] > self.acceleration * TOLERANCE,
                self.acceleration,
                "acceleration",
                "/s²",
            ),
        )
        for values, beyond, bounds, name, rate in checks:
            for joint in np.flatnonzero(beyond):
                unit = self.units(joint).position + rate
                return (
                    f"{self.joints[joint]} would reach {values[joint]:.4g} {unit}, "
                    f"past its {name} limit of {bounds[joint]:.4g} {unit}"
                )
        return None
