"""The parameters of the corrector, which serves an arm that takes only positions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qdob_ros.names import CORRECTOR
from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.parameters.fields import LimitFields
from qdob_ros.parameters.table import PARAMETERS

_SHARED = {row.name: row for row in PARAMETERS}


def _shared(name: str, description: str = "", **changes: Any) -> Parameter:
    """Return the controller's parameter of that name, with what it means here."""
    row = _SHARED[name]
    return replace(row, description=description or row.description, **changes)


# fmt: off
CORRECTOR_PARAMETERS = (
    _shared("format"),
    Parameter("command", Kind.TEXT, None, "Says that the file is the corrector's.",
              choices=("position",)),
    _shared("joints", "The joints of the arm's action."),
    _shared("urdf", "The arm's URDF. It gives the limits, and the torques that load each servo."),
    Parameter("arm_action", Kind.TEXT, "joint_trajectory_controller/follow_joint_trajectory",
              "The arm's own FollowJointTrajectory action."),
    Parameter("max_points", Kind.WHOLE, 500, "The most points in a corrected goal.",
              lowest=20, highest=50_000),
    Parameter("interpolation", Kind.TEXT, "splines",
              "How the arm runs a goal. `splines` is as joint_trajectory_controller does. `cubics` "
              "is as MotoROS2 does, which ignores accelerations and the stamp.",
              choices=("splines", "cubics")),
    Parameter("max_correction", Kind.NUMBER, 0.02,
              "The farthest that a joint's command may be from the goal's path. A prismatic joint "
              "has a fifth of it, in m.", unit="rad", lowest=1e-5, highest=0.2, live=True),
    _shared("speed_scaling_topic", "A `std_msgs/Float64` topic with the arm's speed slider."),
    _shared("speed_scaling_full"),
    _shared("qdob.compensate", "False passes goals on unchanged, and only measures them.",
            default=False),
    _shared("qdob.harmonic_cutoff", "ω_a: errors below it are corrected.",
            default=60.0, lowest=5, highest=100),
    _shared("qdob.warm_start"),
    _shared("limits.{joint}.velocity",
            "A corrected goal is never faster. The URDF's limit holds too."),
    _shared("limits.{joint}.acceleration", "A corrected goal never accelerates harder."),
    _shared("limits.{joint}.continuous", "The joint turns endlessly. A URDF says this by itself."),
)
# fmt: on


class CorrectorConfig(ArmConfig):
    """Each field is the parameter of that name."""

    table, node = CORRECTOR_PARAMETERS, CORRECTOR

    arm_action: str
    max_points: int
    interpolation: str
    max_correction: float
    speed_scaling_topic: str
    speed_scaling_full: float

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        self.compensates: bool = self["qdob.compensate"]
        self.harmonic_cutoff: float = self["qdob.harmonic_cutoff"]
        unset = ("effort", "effort_rate", "position_error", "blocking_effort")
        none = dict.fromkeys(unset, np.full(len(self.joints), np.inf))
        self.limits = LimitFields(**none, **self._group("limits.{joint}"))
