"""Reads and writes the controller's section of an ordinary ROS 2 parameter file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from qdob_ros.control.config import ControllerConfig
from qdob_ros.control.errors import InputError, ParameterError
from qdob_ros.control.parameter_table import declarations
from qdob_ros.control.yaml_file import read_yaml

NODE_NAME = "qdob_controller"

_MOST_ENTRIES = 10_000
_DEEPEST = 16
_SECTION = ".ros__parameters."


def load_config(
    path: str | Path, overrides: Mapping[str, Any] | None = None, node: str | None = None
) -> ControllerConfig:
    """Return the file's parameters, with `overrides` by dotted name on top."""
    try:
        return ControllerConfig({**read_parameters(path, node), **(overrides or {})})
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None


def read_parameters(path: str | Path, node: str | None = None) -> dict[str, Any]:
    """Return, unchecked, what the file gives the controller whose full name is `node`.

    Without `node`, the file must describe one controller.
    """
    sections = _sections(path)
    candidates = [
        name
        for name, values in sections.items()
        if name.endswith(f"/{NODE_NAME}") or any(key.startswith("gains.") for key in values)
    ]
    named = [name for name in candidates if "*" not in name]
    if node is None and len(named) > 1:
        raise InputError(f"{path} describes {' and '.join(named)}. Give each a file of its own.")
    only = (named or candidates or ["/**"])[0].replace("**", "*")
    parameters: dict[str, Any] = {}
    for name, values in sections.items():
        if _matches(name, node or only):
            parameters |= values
    if not parameters and node is not None and len(named) == 1:
        return read_parameters(path)
    if not parameters:
        raise InputError(
            f"{path} has no parameters for the controller. Put them under "
            f"`/**/{NODE_NAME}:` and, indented below that, `ros__parameters:`."
        )
    return parameters


def dump_config(config: ControllerConfig) -> str:
    """Return a parameter file for `config`, without the optional keys that are at their default."""
    rows = declarations(list(config.joints))
    tree: dict[str, Any] = {}
    for name, value in config.parameters.items():
        if value == rows[name].default and name not in ("format", "loop_delay"):
            continue
        *groups, leaf = name.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        # ROS 2 reads no YAML aliases, which a shared list would be written as.
        branch[leaf] = list(value) if isinstance(value, list) else value
    document = {f"/**/{NODE_NAME}": {"ros__parameters": tree}}
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)


def _sections(path: str | Path) -> dict[str, dict[str, Any]]:
    """Return the parameters under each node name or pattern of the file."""
    sections: dict[str, dict[str, Any]] = {}
    for count, (key, value) in enumerate(_leaves(read_yaml(path))):
        if count > _MOST_ENTRIES:
            raise InputError(f"{path} has more than {_MOST_ENTRIES} entries. Shorten it.")
        node, found, name = key.partition(_SECTION)
        if not found and key:
            raise InputError(
                f"{path}: {key[:200]} is not under a node's `ros__parameters:`. "
                "Check that spelling and the indentation."
            )
        section = sections.setdefault("/" + node.replace(".", "/").lstrip("/"), {})
        if name in section:
            raise InputError(f"{path}: {name} is given twice. Keep one.")
        section[name] = value
    return sections


def _leaves(tree: Any, names: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict) and len(names) < _DEEPEST:
        for name, branch in tree.items():
            yield from _leaves(branch, (*names, str(name)))
    else:
        yield ".".join(names), tree


def _matches(pattern: str, node: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = pattern.split("/")[1:]
    expression = "".join(wildcards.get(part, "/" + re.escape(part)) for part in parts)
    return re.fullmatch(expression, node) is not None
