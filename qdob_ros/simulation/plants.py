"""Builds a plant from its text form, such as `rigid` or `flexible:resonance=20,encoder=motor`.

rigid      MuJoCo's bodies, with 1.12 times the URDF's masses. Coulomb friction is 2 % of the effort
           limit, kept within 1.5 to 20 rad/s² times the joint's inertia, unless the URDF's is
           higher. The stand-in has values of its own. A joint sticks until 1.3 times that. Viscous
           friction and the ripple, of 12 waves a turn, are 0.4 times it. Encoders have 500 000
           counts. Drives lag by 0.3 ms and saturate, there are end stops, and the brakes are closed
           until the first command. The file's friction, rotors, resonances and payload apply, but
           the stand-in takes only the resonances.
restless   The rigid plant, whose friction wanders by 5 % RMS below 2 rad/s, and falls by 20 % in
           ten minutes. White torque noise has 2 % of the Coulomb friction.
geared     1.08 times the URDF's masses, and rotors of 0.004 to 0.02 kg·m² for each N·m of the
           effort limit. Coulomb friction is 3 % of that limit plus 5 % of the gravity torque.
           Encoders have 2¹⁹ counts. It ignores what the file says of the arm.
realistic  The geared plant's rotors and encoders. Masses are off by up to 15 %, and centres by up
           to 2 cm. Friction is the effort limit times (0.02 + 0.06·√speed), plus 6 % of the gravity
           torque, and is fitted to logs of a UR10e; the rest are assumptions. It wanders as on the
           restless plant, and sticks until 1.1 times its value. The ripple is 0.2 % of the limit,
           with 20 to 100 waves a turn. Stamps are off by up to 0.2 ms.
mjcf       The model's bodies, and its joints' armature, friction, damping, springs and ranges. Its
           joints must have the file's names. Actuators, tendons and contacts are left out. Encoders
           and drives are the geared plant's, and a payload sits at the last body's last site.
flexible   A motor of 0.6 kg·m² drives a link of 0.8 about a vertical axis, through a spring that is
           damped by 0.05 and has 0.3 mrad of backlash. The resonance is from 1 to 100 Hz. The motor
           has 2 N·m of friction, 0.05 N·m of noise and a limit of 80 N·m. The encoder has 2¹⁷
           counts on the link, or 100 times that on the motor, and the error is measured there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import CORRECTOR_CONFIG, DEFAULT_CONFIG
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.urdf import STAND_IN_URDF, read_urdf
from qdob_ros.simulation.flexible import (
    FLEXIBLE_CONFIG,
    FLEXIBLE_MOTION,
    FLEXIBLE_URDF,
    FlexibleJoint,
    flexible_urdf,
)
from qdob_ros.simulation.mechanics import (
    MASS_SCALE,
    Mechanics,
    geared_mechanics,
    realistic_mechanics,
    rigid_mechanics,
)
from qdob_ros.simulation.option_text import split_option
from qdob_ros.simulation.plant import Plant

RIGID = "rigid"
RESTLESS = "restless"
GEARED = "geared"
REALISTIC = "realistic"
FLEXIBLE = "flexible"
MJCF = "mjcf"
CASCADE = "cascade"
COMPLIANT = "compliant"

SERVO_PLANTS = (CASCADE, COMPLIANT)
"""Those that take only positions."""

_SETTINGS: dict[str, tuple[dict[str, Callable[[str], Any]], str]] = {
    RESTLESS: ({"seed": float}, "restless:seed=2"),
    GEARED: ({"seed": float}, "geared:seed=2"),
    REALISTIC: ({"seed": float}, "realistic:seed=2"),
    **{x: ({"seed": float, "rate": float}, f"{x}:rate=42,seed=2") for x in SERVO_PLANTS},
    FLEXIBLE: (
        {"resonance": float, "encoder": str, "seed": float},
        "flexible:resonance=20,encoder=motor",
    ),
}
_DEFAULT_SEED = 1
_RATES = (10, 500)  # Hz, of the joint states of an arm that takes positions


@dataclass(frozen=True)
class PlantChoice:
    """Which plant to simulate, and the files that go with it unless the user names others."""

    name: str
    config: str = DEFAULT_CONFIG
    urdf: str = STAND_IN_URDF

    motion: str | None = None
    """Only a plant that is not built from a URDF has a motion of its own."""

    settings: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def parse(text: str) -> "PlantChoice":
        """Read a plant's text form."""
        if text.strip() == RIGID:
            return PlantChoice(RIGID)
        name = text.partition(":")[0].strip()
        if name == MJCF:
            return PlantChoice(name, settings=_mjcf_settings(text))
        if name not in _SETTINGS:
            raise ParameterError(
                f"The plant is {text!r}, but must be {RIGID}, {', '.join(_SETTINGS)} or "
                f"{MJCF}:FILE. All but {RIGID} have settings, as in {_SETTINGS[FLEXIBLE][1]}."
            )
        _, settings = split_option(text, *_SETTINGS[name])
        if "seed" in settings:
            if not (settings["seed"] >= 0 and settings["seed"] % 1 == 0):
                raise ParameterError(f"seed in {text!r} must be a whole number from 0, such as 2.")
            settings["seed"] = int(settings["seed"])
        if not _RATES[0] <= settings.get("rate", _RATES[1]) <= _RATES[1]:
            raise ParameterError("rate in {!r} must be from {} to {} Hz.".format(text, *_RATES))
        if name in SERVO_PLANTS:
            return PlantChoice(name, CORRECTOR_CONFIG, settings=settings)
        if name == FLEXIBLE:
            return PlantChoice(name, FLEXIBLE_CONFIG, FLEXIBLE_URDF, FLEXIBLE_MOTION, settings)
        return PlantChoice(name, settings=settings)

    def config_for(self, given: str) -> str:
        """Return the parameter file that was given, or this plant's own for the default."""
        return self.config if given == DEFAULT_CONFIG else given

    def motion_for(self, given: str) -> str:
        """Return the motion file that was given, or this plant's own for the default."""
        return (self.motion or given) if given == END_EFFECTOR_MOTION else given

    def urdf_for(self, joints: Sequence[str]) -> str:
        """Return this plant's own URDF. The flexible joint takes the name that it is given."""
        self.check_joints(joints)
        return flexible_urdf(joints[0]) if self.name == FLEXIBLE else self.urdf

    def check_joints(self, joints: Sequence[str]) -> None:
        """Raise `ParameterError` if the plant cannot have so many joints."""
        if self.name == FLEXIBLE and len(joints) != 1:
            raise ParameterError(
                f"The flexible plant has one joint, but the joints are {', '.join(joints)}. "
                f"Use a parameter file for one joint, such as {FLEXIBLE_CONFIG}."
            )

    def mechanics(
        self,
        urdf: str | Path,
        joints: Sequence[str],
        config: ControllerConfig | None = None,
        mass_scale: float = MASS_SCALE,
    ) -> Mechanics:
        """Return the true values of a plant that is built from a URDF.

        Only the rigid and the restless plant depend on `config` and `mass_scale`.
        """
        if self.name in (FLEXIBLE, MJCF):
            raise ParameterError(f"The {self.name} plant is not built from a URDF and mechanics.")
        arm, seed = read_urdf(urdf, joints), self.settings.get("seed", _DEFAULT_SEED)
        if self.name == GEARED:
            return geared_mechanics(arm, seed)
        if self.name in (REALISTIC, *SERVO_PLANTS):
            return realistic_mechanics(arm, seed)
        # What a file says of its joints does not fit other ones.
        fits = config is not None and config.joints == arm.joints
        rigid = rigid_mechanics(arm, mass_scale, config if fits else None)
        return replace(rigid, unrest_seed=seed) if self.name == RESTLESS else rigid

    def build(
        self,
        urdf: str | Path,
        joints: Sequence[str],
        position: ArrayLike | None,
        seed: int = 0,
        *,
        config: ControllerConfig | None = None,
        mass_scale: float = MASS_SCALE,
        **arm_options: Any,
    ) -> Plant:
        """Return the plant, at rest at `position` in rad.

        `config` says whether the arm carries its own weight, and what the rigid plant has beyond
        its URDF. `arm_options` are those of `SimulatedArm`. The flexible plant uses none of these,
        and has the run's `seed` unless its text gives one.
        """
        self.check_joints(joints)
        if self.name in SERVO_PLANTS and config:
            raise ParameterError(
                f"The {self.name} plant takes only positions, but the parameter file is for "
                "torques. Write one with `qdob init --command position`, or name another plant."
            )
        if self.name == FLEXIBLE:
            return FlexibleJoint(position, joint=joints[0], **{"seed": seed, **self.settings})
        # A launch file reads the choice too, in a Python that need not have MuJoCo.
        from qdob_ros.simulation.arm import SimulatedArm

        if config is not None:
            arm_options.setdefault("weightless", config.carries_own_weight)
        if self.name == MJCF:
            from qdob_ros.simulation.mjcf import MjcfArm

            arm_options |= self.settings
            return MjcfArm(urdf=urdf, joints=joints, position=position, **arm_options)
        mechanics = self.mechanics(urdf, joints, config, mass_scale)
        if config and self.name in (RIGID, RESTLESS) and _has_resonances(config, joints):
            from qdob_ros.simulation.identified import ResonantArm

            resonances = config.model.resonances
            return ResonantArm(
                resonances, urdf, joints, position, mechanics=mechanics, **arm_options
            )
        return SimulatedArm(urdf, joints, position, mechanics=mechanics, **arm_options)

    def behind_servo(self, urdf: str | Path, joints: Sequence[str], position: ArrayLike) -> Plant:
        """As `build`, for an arm that takes only positions."""
        if self.name not in (*SERVO_PLANTS, MJCF):
            raise ParameterError(
                f"The {self.name} plant takes torques, but the parameter file is for positions. "
                f"Name the plant {CASCADE}, {COMPLIANT} or {MJCF}:FILE."
            )
        return self.build(urdf, joints, position, weightless=self.name == MJCF)


def _mjcf_settings(text: str) -> dict[str, Any]:
    """A file's name may have commas, so the one setting comes after it."""
    file, key, rate = text.partition(":")[2].partition(",effort_rate=")
    example = f"{MJCF}:fr3.xml,effort_rate=1000"
    option = f"{MJCF}:{key[1:]}{rate}"
    settings = split_option(option, {"effort_rate": float}, example)[1]
    if not file or not settings.get("effort_rate", 1) > 0:
        raise ParameterError(
            f"The plant is {text!r}, but must be like {example}. The rate is optional."
        )
    return {"file": file, **settings}


def _has_resonances(config: ControllerConfig, joints: Sequence[str]) -> bool:
    return config.joints == tuple(joints) and any(map(len, config.model.resonances))
