"""The controller's parameters as a bag holds them: the text of a parameter file."""

from collections.abc import Mapping
from typing import Any

import yaml

from qdob_ros.analysis.logs.log import Event
from qdob_ros.errors import InputError
from qdob_ros.names import CONTROLLER
from qdob_ros.parameters.yaml_file import parse_yaml

_FORMAT = 1
_NODE = f"/**/{CONTROLLER}"


def format_parameters(values: Mapping[str, Any]) -> str:
    """Return a parameter file with `values`, which go by dotted name."""
    document = {_NODE: {"ros__parameters": {"format": _FORMAT, **values}}}
    return yaml.safe_dump(document, default_flow_style=None, allow_unicode=True)


def parse_parameters(text: str) -> dict[str, Any]:
    """Return the values that `format_parameters` wrote, or none if the text is damaged."""
    try:
        values = dict(parse_yaml(text)[_NODE]["ros__parameters"])
    except (KeyError, TypeError, ValueError):
        return {}
    if values.get("format", _FORMAT) != _FORMAT:
        raise InputError(
            f"The bag's parameters have format {values['format']}, but this version of qdob_ros "
            f"reads format {_FORMAT}. Update qdob_ros."
        )
    return {str(name): value for name, value in values.items()}


def change_event(time: float, old: Mapping[str, Any], new: Mapping[str, Any]) -> Event | None:
    """Return the change from `old` to `new` at `time` in s, or None if they are the same."""
    names = tuple(name for name in new if name in old and repr(old[name]) != repr(new[name]))
    text = ", ".join(f"{name}: {old[name]} → {new[name]}" for name in names)
    earlier = {name: old[name] for name in names}
    return Event(time, "parameter", text, names, earlier=earlier) if names else None
