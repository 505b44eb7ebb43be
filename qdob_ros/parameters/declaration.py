"""One row of the parameter table, and how a user's value is checked against it."""

import math
import numbers
import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from qdob_ros.errors import ParameterError

MAX_JOINTS = 64  # the coupled stability test grows with the cube of this
_LONGEST_TEXT = 4096  # characters; Linux's longest path


class Kind(Enum):
    """A parameter's type. The value is how messages and the reference page name it."""

    FLAG = "true or false"
    WHOLE = "a whole number"
    NUMBER = "a number"
    NUMBERS = "a number, or one for each joint"
    TEXT = "text"
    NAMES = "a list of distinct names"
    CHOICE_OR_NUMBERS = "a word, or one number for each joint"
    ROWS = "a list of numbers"


class Column(NamedTuple):
    """One number in each row of a `Kind.ROWS`, with its inclusive bounds."""

    meaning: str
    lowest: float
    highest: float


@dataclass(frozen=True)
class Parameter:
    """A parameter's whole declaration."""

    name: str
    """Dotted. `{joint}` stands for each joint's name."""

    kind: Kind
    default: Any
    """None when the user must give it."""

    description: str
    unit: str = ""
    lowest: float = 0.0
    highest: float = 1e9
    """Inclusive bounds of a number. A default outside them, such as infinity, is allowed."""

    choices: tuple[str, ...] = ()
    live: bool = False
    """Whether it may change while the arm moves."""

    columns: tuple[Column, ...] = ()
    most_rows: int = 1
    """Of a `Kind.ROWS`. ROS has no lists of lists, so the rows follow each other in one list. It
    cannot load an empty list either, so "" stands for no row."""

    @property
    def rule(self) -> str:
        """What a value must be, in words."""
        if self.choices:
            tail = ", or one number for each joint" if self.kind is Kind.CHOICE_OR_NUMBERS else ""
            return "one of " + ", ".join(filter(None, self.choices)) + tail
        if self.kind in (Kind.WHOLE, Kind.NUMBER, Kind.NUMBERS):
            span = f"number from {self.lowest:g} to {self.highest:g} {self.unit}".rstrip()
            return self.kind.value.replace("number", span, 1)
        if self.kind is Kind.NAMES:
            return f"a list of 1 to {MAX_JOINTS} distinct names"
        if self.kind is Kind.ROWS:
            row = ", ".join(
                f"{meaning} ({low:g} to {high:g})" for meaning, low, high in self.columns
            )
            repeats = f", up to {self.most_rows} times over" if self.most_rows > 1 else ""
            return f"a list of {row}{repeats}"
        return self.kind.value

    def checked(self, name: str, value: Any, joint_count: int) -> Any:
        """Return `value` in this parameter's type, or raise `ParameterError` about `name`."""
        try:
            return self._converted(value, joint_count)
        except (TypeError, ValueError, OverflowError):
            shown = "empty" if value is None else reprlib.repr(value)
            hint = ""
            if _is_list(value) and self.kind in (Kind.NUMBERS, Kind.CHOICE_OR_NUMBERS):
                hint = f" There are {joint_count} joints."
            elif isinstance(value, str) and re.fullmatch(r"\d+,\d+", value):
                hint = " Write decimals with a point."
            raise ParameterError(f"{name} is {shown}, but must be {self.rule}.{hint}") from None

    def _converted(self, value: Any, joint_count: int) -> Any:
        if self.kind is Kind.FLAG:
            _require(isinstance(value, bool | np.bool_ | str))
            _require(str(value).lower() in ("true", "false"))
            return str(value).lower() == "true"
        if self.kind is Kind.NAMES:
            names = [_text(item) for item in value] if _is_list(value) else []
            _require(0 < len(set(names)) == len(names) <= MAX_JOINTS and all(names))
            return names
        if self.kind is Kind.ROWS:
            return self._rows(value)
        if self.kind in (Kind.NUMBERS, Kind.CHOICE_OR_NUMBERS) and _is_list(value):
            _require(len(value) == joint_count)
            return [self._number(item) for item in value]
        if self.choices:
            word = _text(value).strip().lower()
            _require(word in self.choices)
            return word
        if self.kind is Kind.TEXT:
            return _text(value)
        number = self._number(value)
        if self.kind is Kind.WHOLE:
            _require(number.is_integer())
            return int(number)
        return number

    def _number(self, value: Any) -> float:
        number = _float(value)
        _require(self.lowest <= number <= self.highest or number == self.default)
        return number

    def _rows(self, value: Any) -> list[float] | str:
        _require(_is_list(value) or value == "")
        rows, left_over = divmod(len(value), len(self.columns))
        _require(rows <= self.most_rows and not left_over)
        flat = [_float(item) for item in value]
        for number, column in zip(flat, self.columns * rows, strict=True):
            _require(column.lowest <= number <= column.highest)
        return flat or ""


def _float(value: Any) -> float:
    # YAML readers leave `1e-3` a string.
    _require(isinstance(value, numbers.Real | str) and not isinstance(value, bool))
    return math.inf if value == ".inf" else float(value)


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _text(value: Any) -> str:
    _require(isinstance(value, str) and len(value) <= _LONGEST_TEXT)
    return str(value)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError
