"""Builds a plant from its text form, such as `rigid` or `flexible:resonance=20,encoder=motor`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qdob_ros.errors import ParameterError
from qdob_ros.simulation.arm import MASS_SCALE, MAX_STEP, SimulatedArm
from qdob_ros.simulation.flexible import FLEXIBLE_CONFIG, FlexibleJoint
from qdob_ros.simulation.option_text import split_option
from qdob_ros.simulation.plant import Plant

RIGID = "rigid"
FLEXIBLE = "flexible"


@dataclass(frozen=True)
class PlantChoice:
    """Which plant to simulate."""

    name: str = RIGID
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "PlantChoice":
        """Read a plant's text form."""
        name = text.partition(":")[0].strip()
        if name == FLEXIBLE:
            keys = {"resonance": float, "encoder": str}
            return cls(*split_option(text, keys, "flexible:resonance=20,encoder=motor"))
        if text.strip() != RIGID:
            raise ParameterError(
                f"The plant is {text!r}, but must be {RIGID} or {FLEXIBLE}. Only {FLEXIBLE} has "
                "settings, as in flexible:resonance=20,encoder=motor."
            )
        return cls()

    def build(
        self,
        urdf: str | Path,
        joints: Sequence[str],
        position: ArrayLike | None,
        *,
        weightless: bool = False,
        seed: int = 0,
        mass_scale: float = MASS_SCALE,
        max_step: float = MAX_STEP,
    ) -> Plant:
        """Return the plant, at rest at `position` in rad. Only the rigid one reads the URDF."""
        if self.name == RIGID:
            return SimulatedArm(
                urdf,
                joints,
                position,
                mass_scale=mass_scale,
                max_step=max_step,
                weightless=weightless,
            )
        if tuple(joints) != ("joint1",):
            raise ParameterError(
                f"The flexible plant has only joint1, but the joints are {', '.join(joints)}. "
                f"Use the parameter file {FLEXIBLE_CONFIG}, or a copy of it."
            )
        return FlexibleJoint(position, seed=seed, **self.settings)
