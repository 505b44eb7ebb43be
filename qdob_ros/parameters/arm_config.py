"""A complete, checked set of parameters, of the controller or of the corrector."""

import difflib
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, TypeVar

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.names import ROS_OWN_PARAMETERS
from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.parameters.fields import LimitFields
from qdob_ros.parameters.table import FORMAT, SEPARATION, declarations

AnyConfig = TypeVar("AnyConfig", bound="ArmConfig")

_MOST_REPORTED = 8  # problems in one error; more would scroll the first out of sight


class ArmConfig:
    """The parameters, with defaults filled in. It never changes once made."""

    table: ClassVar[tuple[Parameter, ...]]

    node: ClassVar[str]
    """The name of the node that runs with them."""

    urdf: str
    limits: LimitFields

    command_topic: str | None = None
    """On which efforts are sent, if any are."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        """Check `given`, and raise one `ParameterError` that lists what is wrong."""
        self.parameters: Mapping[str, Any] = MappingProxyType(_completed(given, self.table))
        self.joints: tuple[str, ...] = tuple(self["joints"])
        vars(self).update(self._group(""), joints=self.joints)

    @property
    def rows(self) -> dict[str, Parameter]:
        """The declaration of every parameter, by its full name."""
        return declarations(list(self.joints), self.table)

    def __getitem__(self, name: str) -> Any:
        return self.parameters[name]

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return type(self), (dict(self.parameters),)

    def replace(self: AnyConfig, changes: Mapping[str, Any]) -> AnyConfig:
        """Return a copy with `changes`."""
        return type(self)({**self.parameters, **changes})

    def differences(self, other: "ArmConfig") -> list[str]:
        """Return the names of the parameters that `other` has otherwise."""
        return [name for name in self.parameters if other.parameters.get(name) != self[name]]

    def check_change(self, changed: "ArmConfig") -> None:
        """Raise `ParameterError` if a parameter differs that cannot change while running."""
        rows = self.rows
        for name in (name for name in self.differences(changed) if not rows[name].live):
            raise ParameterError(f"{name} cannot change while running. Restart with the new value.")

    def _group(self, group: str) -> dict[str, Any]:
        """Return the values of a group's parameters, by the last part of their names."""
        values: dict[str, Any] = {}
        for row in self.table:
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


def _rows(row: Parameter, value: list[float] | str) -> Array:
    return np.array(value or [], float).reshape(-1, len(row.columns))


def _completed(given: Mapping[str, Any], table: tuple[Parameter, ...]) -> dict[str, Any]:
    version = given.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise ParameterError(
            f"format is {version}, but this release reads up to {FORMAT}. Upgrade qdob_ros."
        )
    joints_row = declarations([""])["joints"]
    if "joints" not in given:
        raise ParameterError(_missing("joints", joints_row))
    joints = joints_row.checked("joints", given["joints"], 0)
    rows = declarations(joints, table)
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
        elif name == SEPARATION:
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
    if group in ("gains", "limits", "model") and joint and f"limits.{joint}.velocity" not in rows:
        return f"{name} is for {joint}, which is not in joints. Add the joint, or remove this."
    close = difflib.get_close_matches(name.lower(), rows, n=1)
    way_out = f"Did you mean {close[0]}?" if close else "Remove it."
    return f"{name} is not a parameter. {way_out}"
