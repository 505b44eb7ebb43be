"""Reads the text form of hazards and plants: NAME, or NAME:KEY=VALUE,KEY=VALUE."""

from collections.abc import Callable, Mapping
from typing import Any

from qdob_ros.errors import ParameterError


def split_option(
    text: str, keys: Mapping[str, Callable[[str], Any]], example: str
) -> tuple[str, dict[str, Any]]:
    """Return the name and the values. `keys` has `float` or `str` for each key that may occur."""
    name, _, settings = text.partition(":")
    values: dict[str, Any] = {}
    for setting in settings.split(",") if settings.strip() else ():
        key, _, value = (part.strip() for part in setting.partition("="))
        if key not in keys or key in values or not value:
            raise ParameterError(
                f"{text!r} has {setting.strip()!r}, but each setting must be KEY=VALUE, with one "
                f"of the keys {', '.join(keys)}, each at most once. An example is {example}."
            )
        try:
            values[key] = keys[key](value)
        except ValueError:
            raise ParameterError(
                f"{key} in {text!r} is {value!r}, but must be a number, with no unit."
            ) from None
    return name.strip(), values
