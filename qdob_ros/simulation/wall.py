"""An obstacle that one joint meets from one side."""

import math
from dataclasses import dataclass

_DAMPING_RATIO = 0.2  # of an elastic contact; about half of the speed comes back from an impact
_PHASE_PER_STEP = 0.3  # rad of the contact's swing; 2 is unstable, and inertia varies with the pose
_SHORTEST_STEP = 1e-4  # s; a wall that needs less gives way by only a few counts, and is rigid


@dataclass(frozen=True)
class Wall:
    """Each method takes the inertia in kg·m² that meets the wall."""

    column: int
    """The joint's index."""

    position: float
    """In rad."""

    side: float
    """1 if it stops a rising angle, and −1 if a falling one."""

    stiffness: float
    """In N·m/rad. It may be infinite."""

    is_support: bool = False
    """Whether the arm rests on it, so that even a rigid one must give a little."""

    def longest_step(self, inertia: float) -> float:
        """Return the longest integration step, in s, that resolves the contact."""
        return _PHASE_PER_STEP * math.sqrt(inertia / self.stiffness)

    def is_rigid(self, inertia: float) -> bool:
        """Say whether it is too stiff to be simulated as a spring."""
        return self.longest_step(inertia) < _SHORTEST_STEP

    def torque(self, position: float, velocity: float, inertia: float) -> float:
        """Return an elastic wall's torque on the joint, in N·m. It never pulls."""
        depth = self.side * (position - self.position)
        if depth <= 0:
            return 0.0
        damping = 2 * _DAMPING_RATIO * math.sqrt(self.stiffness * inertia)
        return -self.side * max(0.0, self.stiffness * depth + damping * self.side * velocity)
