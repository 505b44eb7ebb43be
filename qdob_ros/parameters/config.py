"""A complete, checked set of the controller's parameters."""

import difflib
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.names import ROS_OWN_PARAMETERS
from qdob_ros.observer.period_tracker import TRACKING_RANGE
from qdob_ros.parameters.declaration import Kind, Parameter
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
from qdob_ros.parameters.table import FORMAT, PARAMETERS, declarations

_SEPARATION = "qdob.separation_frequency"
_MASS_USERS = ("feedforward.dynamics", "feedback.mass_matrix")
_MOST_REPORTED = 8  # problems in one error; more would scroll the first out of sight


class ControllerConfig(TopLevelFields):
    """The parameters, with defaults filled in. It never changes once made.

    `config.qdob.period` is the typed field for `config["qdob.period"]`.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        """Check `given`, and raise one `ParameterError` that lists what is wrong."""
        self.parameters: Mapping[str, Any] = MappingProxyType(_completed(given))
        self.joints = tuple(self["joints"])
        vars(self).update(self._group(""), joints=self.joints)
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
                f"{_SEPARATION} differs between the joints, but feedback.mass_matrix mixes what "
                "they learn. Give one value for all."
            )

    @property
    def feeds_whole_model(self) -> bool:
        """Whether the model's torque is all that a frictionless arm needs."""
        return self.feedforward.dynamics and (self.feedforward.gravity or self.carries_own_weight)

    def __getitem__(self, name: str) -> Any:
        return self.parameters[name]

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return ControllerConfig, (dict(self.parameters),)

    def replace(self, changes: Mapping[str, Any]) -> "ControllerConfig":
        """Return a copy with `changes`. A new period keeps L·ρ, unless ρ is given too."""
        merged = {**self.parameters, **changes}
        if "qdob.period" in changes and _SEPARATION not in changes:
            row = declarations(list(self.joints))["qdob.period"]
            ratio = self.qdob.period / row.checked(row.name, changes["qdob.period"], 0)
            merged[_SEPARATION] = np.multiply(self[_SEPARATION], ratio).tolist()
        return ControllerConfig(merged)

    def differences(self, other: "ControllerConfig") -> list[str]:
        """Return the names of the parameters that `other` has otherwise."""
        return [name for name in self.parameters if other.parameters.get(name) != self[name]]

    def _group(self, group: str) -> dict[str, Any]:
        """Return the values of a group's parameters, by the last part of their names."""
        values: dict[str, Any] = {}
        for row in PARAMETERS:
            head, _, name = row.name.rpartition(".")
            if head != group:
                continue
            if "{joint}" in group:
                each = [self[row.name.replace("{joint}", joint)] for joint in self.joints]
                if row.kind is Kind.ROWS:
                    values[name] = tuple(_rows(row, value) for value in each)
                else:
                    values[name] = np.array(each, float)
            elif row.kind is Kind.ROWS:
                values[name] = _rows(row, self[row.name])
            elif row.kind is Kind.NUMBERS:
                values[name] = np.full(len(self.joints), self[row.name], float)
            else:
                values[name] = self[row.name]
        return values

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


def _rows(row: Parameter, value: list[float] | str) -> Array:
    return np.array(value or [], float).reshape(-1, len(row.columns))


def _completed(given: Mapping[str, Any]) -> dict[str, Any]:
    version = given.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise ParameterError(
            f"format is {version}, but this release reads up to {FORMAT}. Upgrade qdob_ros."
        )
    joints_row = declarations([""])["joints"]
    if "joints" not in given:
        raise ParameterError(_missing("joints", joints_row))
    joints = joints_row.checked("joints", given["joints"], 0)
    rows = declarations(joints)
    unknown = [
        name for name in given if name not in rows and not name.startswith(ROS_OWN_PARAMETERS)
    ]
    problems = [_unknown(name, rows) for name in unknown[:_MOST_REPORTED]]
    values: dict[str, Any] = {}
    for name, row in rows.items():
        if name in given:
            try:
                values[name] = row.checked(name, given[name], len(joints))
            except ParameterError as error:
                problems.append(str(error))
        elif name == _SEPARATION:
            values[name] = math.pi / (2 * values.get("qdob.period", 1.0))
        elif row.default is None:
            problems.append(_missing(name, row))
        else:
            values[name] = row.default
    if problems:
        raise ParameterError("\n".join(problems[:_MOST_REPORTED]))
    return values


def _missing(name: str, row: Parameter) -> str:
    return f"{name} is missing. Set it to {row.rule}."


def _unknown(name: str, rows: Mapping[str, Parameter]) -> str:
    name = name[:200]
    group, _, rest = name.partition(".")
    joint = rest.rpartition(".")[0]
    if group in ("gains", "limits", "model") and joint and f"gains.{joint}.kp" not in rows:
        return f"{name} is for {joint}, which is not in joints. Add the joint, or remove this."
    close = difflib.get_close_matches(name.lower(), rows, n=1)
    way_out = f"Did you mean {close[0]}?" if close else "Remove it."
    return f"{name} is not a parameter. {way_out}"
