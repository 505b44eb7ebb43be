"""Builds a plant from its text form, such as `rigid` or `flexible:resonance=20,encoder=motor`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qdob_ros.errors import ParameterError
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.flexible import (
    FLEXIBLE_CONFIG,
    FLEXIBLE_MOTION,
    FLEXIBLE_URDF,
    FlexibleJoint,
)
from qdob_ros.simulation.option_text import split_option
from qdob_ros.simulation.plant import Plant

RIGID = "rigid"
FLEXIBLE = "flexible"

_EXAMPLE = "flexible:resonance=20,encoder=motor"


@dataclass(frozen=True)
class PlantChoice:
    """Which plant to simulate, and the files that go with it unless the user names others."""

    name: str
    config: str
    urdf: str
    motion: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def parse(text: str) -> "PlantChoice":
        """Read a plant's text form."""
        if text.partition(":")[0].strip() == FLEXIBLE:
            _, settings = split_option(text, {"resonance": float, "encoder": str}, _EXAMPLE)
            return replace(_FLEXIBLE, settings=settings)
        if text.strip() != RIGID:
            raise ParameterError(
                f"The plant is {text!r}, but must be {RIGID} or {FLEXIBLE}. Only {FLEXIBLE} has "
                f"settings, as in {_EXAMPLE}."
            )
        return _RIGID

    def config_for(self, given: str) -> str:
        """Return the parameter file that was given, or this plant's own for the default."""
        return self.config if given == _RIGID.config else given

    def motion_for(self, given: str) -> str:
        """Return the motion file that was given, or this plant's own for the default."""
        return self.motion if given == _RIGID.motion else given

    def check_joints(self, joints: Sequence[str]) -> None:
        """Raise `ParameterError` if the plant has joints of its own, and these are others."""
        if self.name == FLEXIBLE and tuple(joints) != ("joint1",):
            raise ParameterError(
                f"The flexible plant has only joint1, but the joints are {', '.join(joints)}. "
                f"Use the parameter file {FLEXIBLE_CONFIG}, or a copy of it."
            )

    def build(
        self,
        urdf: str | Path,
        joints: Sequence[str],
        position: ArrayLike | None,
        seed: int = 0,
        **rigid_options: Any,
    ) -> Plant:
        """Return the plant, at rest at `position` in rad.

        Only the rigid plant reads the URDF, and takes the options of `SimulatedArm`.
        """
        self.check_joints(joints)
        if self.name == FLEXIBLE:
            return FlexibleJoint(position, seed=seed, **self.settings)
        # A launch file reads the choice too, in a Python that need not have MuJoCo.
        from qdob_ros.simulation.arm import SimulatedArm

        return SimulatedArm(urdf, joints, position, **rigid_options)


_RIGID = PlantChoice(RIGID, DEFAULT_CONFIG, STAND_IN_URDF, END_EFFECTOR_MOTION)
_FLEXIBLE = PlantChoice(FLEXIBLE, FLEXIBLE_CONFIG, FLEXIBLE_URDF, FLEXIBLE_MOTION)
