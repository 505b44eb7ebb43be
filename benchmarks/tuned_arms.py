"""The arms on which hazards and contacts are rehearsed, each with its tuned file."""

from dataclasses import dataclass
from pathlib import Path

import new_arms
import second_arm

from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.plants import RIGID

GEARED = {"UR5": "ur5_robot", "Panda": "panda", "Z1": "z1", "Kinova": "kinova"}


@dataclass(frozen=True)
class Arm:
    name: str
    config: ControllerConfig
    motion: Path
    plant: str = RIGID

    payload: float = 0.3
    """The heaviest part in kg that it may grip untold."""

    plain: ControllerConfig | None = None
    """The paper's law with no additions, if it has been tuned for this arm."""

    elbow: int = 2
    """The index of that joint."""


def stand_in():
    shipped, paper = (
        load_config(shipped_file(f"{n}.yaml")) for n in ("yaskawa_microtech", "paper")
    )
    return Arm("stand-in", shipped, END_EFFECTOR_MOTION, plain=paper)


def gearless_ur5(root):
    """Its wrists are a hundred times lighter than a geared arm's."""
    folder = root / "gearless"
    for each, switches in ((folder, second_arm.ADDITIONS), (folder / "plain", {})):
        if not (each / "ur5.yaml").exists():
            each.mkdir(parents=True, exist_ok=True)
            second_arm.commission(each, switches)
    config, plain = load_config(folder / "ur5.yaml"), load_config(folder / "plain/ur5.yaml")
    return Arm("gearless UR5", config, folder / "joint_angles.yaml", payload=3.0, plain=plain)


def geared(root, name, draw=1):
    """It is set up by `init`, `identify` and `tune`, and has compensation on."""
    case = new_arms.geared(GEARED[name], draw)
    folder = root / case.name
    if not (folder / "tuned.yaml").exists():
        new_arms.commission(case, folder)
    config = load_config(folder / "tuned.yaml", {"qdob.compensate": True})
    payload, elbow = 4.0 if name == "UR5" else 1.0, 3 if name == "Panda" else 2
    return Arm(name, config, folder / "motion.yaml", case.plant, payload, elbow=elbow)
