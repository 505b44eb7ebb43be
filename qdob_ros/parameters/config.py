"""A complete, checked set of the controller's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qdob_ros.errors import ParameterError
from qdob_ros.names import CONTROLLER, command_topic
from qdob_ros.observer.period_tracker import TRACKING_RANGE
from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.parameters.fields import (
    DobFields,
    FeedbackFields,
    FeedforwardFields,
    GainFields,
    LimitFields,
    ModelFields,
    PayloadFields,
    QdobFields,
    TopLevelFields,
)
from qdob_ros.parameters.table import PARAMETERS, SEPARATION, declarations

_MASS_USERS = ("feedforward.dynamics", "feedback.mass_matrix")


class ControllerConfig(ArmConfig, TopLevelFields):
    """`config.qdob.period` is the typed field for `config["qdob.period"]`."""

    table, node = PARAMETERS, CONTROLLER

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        self.command_topic = command_topic(self.effort_controller)
        self.feedforward = FeedforwardFields(**self._group("feedforward"))
        self.feedback = FeedbackFields(**self._group("feedback"))
        self.dob = DobFields(**self._group("dob"))
        self.gains = GainFields(**self._group("gains.{joint}"))
        self.limits = LimitFields(**self._group("limits.{joint}"))
        self.model = ModelFields(**self._group("model.{joint}"))
        self.payload = PayloadFields(**self._group("payload"))
        self.qdob = self._qdob()
        self.compensates = self.observer == "qdob" and self.qdob.compensate
        """Whether the QDOB acts."""
        self.learns_moves = self.qdob.learn_moves and self.compensates
        """Whether `qdob.learn_moves` is on, and the QDOB acts."""
        self.learns_model = self.learn_model and self.compensates
        """The same for `learn_model`."""
        weight_users = ["feedforward.gravity"] * self.feedforward.gravity
        weight_users += ["initial_effort: model"] * (self.initial_effort == "model")
        self.model_users = [name for name in _MASS_USERS if self[name]] + weight_users
        """The settings that take torques from the URDF."""
        if not self.urdf:
            for name in self.model_users + ["payload.mass"] * bool(self.payload.mass):
                raise ParameterError(f"{name} needs the arm's model. Set urdf, or drop it.")
        if self.carries_own_weight:
            for name in weight_users:
                raise ParameterError(
                    f"{name} would add gravity a second time, as carries_own_weight is true. "
                    "Drop one of the two."
                )
        if self.learn_model and not self.feeds_whole_model:
            raise ParameterError(
                "learn_model corrects the whole of the arm's model. Set feedforward.dynamics, and "
                "feedforward.gravity or carries_own_weight. Or drop learn_model."
            )
        for joint, row in zip(self.joints, self.model.learned, strict=True):
            if 0 < len(row) < (whole := declarations([""])["model..learned"].most_rows):
                raise ParameterError(
                    f"model.{joint}.learned has {len(row)} numbers, but must have {whole}. Remove "
                    "it, or run `qdob identify` again."
                )
        if self.feedback.mass_matrix and np.ptp(self.qdob.separation_frequency):
            raise ParameterError(
                f"{SEPARATION} differs between the joints, but feedback.mass_matrix mixes what "
                "they learn. Give one value for all."
            )

    @property
    def feeds_whole_model(self) -> bool:
        """Whether the model's torque is all that a frictionless arm needs."""
        return self.feedforward.dynamics and (self.feedforward.gravity or self.carries_own_weight)

    def replace(self, changes: Mapping[str, Any]) -> "ControllerConfig":
        """Return a copy with `changes`. A new period keeps L·ρ, unless ρ is given too."""
        merged = {**self.parameters, **changes}
        if "qdob.period" in changes and SEPARATION not in changes:
            row = self.rows["qdob.period"]
            ratio = self.qdob.period / row.checked(row.name, changes["qdob.period"], 0)
            merged[SEPARATION] = np.multiply(self[SEPARATION], ratio).tolist()
        return ControllerConfig(merged)

    def _qdob(self) -> QdobFields:
        given = self._group("qdob")
        period_range = 0.0 if given["follow_period"] else None
        try:
            return QdobFields(
                **given,
                sample_time=self.sample_time,
                inertia=self.gains.inertia,
                period_range=TRACKING_RANGE if given["track_period"] else period_range,
            )
        except ParameterError as error:
            raise ParameterError(f"qdob.{error}") from None
