"""Reads and writes the controller's section of an ordinary ROS 2 parameter file.

Sections are merged as ROS merges them. One under a namespace applies only there. One with a plain
node name applies in any namespace, unless the file also names that node under one. If the
controller has a section of its own, unknown keys under `/**` are ignored, but for those that look
like a misspelling of ours.
"""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from qdob_ros.errors import InputError, ParameterError
from qdob_ros.names import CONTROLLER, CORRECTOR
from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.parameters.sections import Entry, Section, read_sections, wrong_arm
from qdob_ros.parameters.table import declarations
from qdob_ros.parameters.yaml_file import strict_value

_NEAR_MISS = 0.75  # how like one of our names a name must be to count as a misspelling


def load_config(
    path: str | Path, overrides: Mapping[str, Any] | None = None, node: str | None = None
) -> ControllerConfig | CorrectorConfig:
    """Return the file's parameters, with `overrides` by dotted name on top.

    `node` is the full name of the node that is to run with them.
    """
    given = {**read_parameters(path, node), **(overrides or {})}
    if node and isinstance(given.get("joints"), list):
        for joint in given["joints"]:
            if isinstance(joint, str) and "$(" in joint:
                raise ParameterError(
                    f"{path}: joints has {joint}, but nothing fills in substitutions here. "
                    "Write the joints' names out."
                )
    try:
        return CorrectorConfig(given) if "command" in given else ControllerConfig(given)
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None


def load_controller_config(
    path: str | Path, overrides: Mapping[str, Any] | None = None, node: str | None = None
) -> ControllerConfig:
    """As `load_config`, for what only an arm that takes torques has."""
    config = None if is_for_corrector(path, node) else load_config(path, overrides, node)
    if not isinstance(config, ControllerConfig):
        raise ParameterError(
            f"{path} has `command: position`, but this is for an arm that takes torques. The "
            "corrector needs no tuning: try it with `qdob simulate`, or start it with "
            "arm.launch.py."
        )
    return config


def is_for_corrector(path: str | Path, node: str | None = None) -> bool:
    """Tell whether the file is for an arm that takes only positions."""
    return "command" in read_parameters(path, node)


def read_parameters(path: str | Path, node: str | None = None) -> dict[str, Any]:
    """Return, unchecked, what the file gives the controller whose full name is `node`.

    Without `node`, the file must describe one controller.
    """
    sections = _our_sections(path, read_sections(path), node)
    has_own_section = not all(section.is_shared for section in sections)
    parameters: dict[str, Any] = {}
    for section in sections:
        entries = section.entries
        if section.is_shared and has_own_section:
            entries = [entry for entry in entries if _could_be_ours(entry.name)]
        parameters |= _values(path, entries)
    return parameters


def dump_config(config: ArmConfig, shown: tuple[str, ...] = ("loop_delay",)) -> str:
    """Return a parameter file for `config`. Of the keys at their default, it has those `shown`."""
    rows = config.rows
    tree: dict[str, Any] = {}
    for name, value in config.parameters.items():
        if value == rows[name].default and name not in ("format", *shown):
            continue
        *groups, leaf = name.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        # ROS 2 reads no YAML aliases, which a shared list would be written as.
        branch[leaf] = list(value) if isinstance(value, list) else value
    document = {f"/**/{config.node}": {"ros__parameters": tree}}
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)


def changes_by_section(path: str | Path, changes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Sort `changes` by the pattern of the section in which each must stand to take effect."""
    ours = _our_sections(path, read_sections(path), None)
    # What a shared section says also reaches other nodes, so it is overridden rather than edited.
    own = next((section for section in reversed(ours) if not section.is_shared), ours[-1])
    result: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        section = next((s for s in reversed(ours[ours.index(own) :]) if name in s.names), own)
        result.setdefault(section.pattern, {})[name] = value
    return result


def _our_sections(path: str | Path, sections: list[Section], node: str | None) -> list[Section]:
    """Return the sections that the controller takes its parameters from, the strongest last."""
    candidates = _controller_sections(sections)
    if node is None:
        names = [_only_controller(path, candidates)]
    elif _is_described(node, sections, candidates):
        names = [node]
    else:
        names = [node, _stand_in(path, node, candidates)]
    ours = [section for section in sections if any(map(section.applies_to, names))]
    if not ours:
        raise InputError(
            f"{path} has no parameters for the controller. Put them under "
            f"`/**/{CONTROLLER}:` and, indented below that, `ros__parameters:`."
        )
    return ours


def _controller_sections(sections: list[Section]) -> list[Section]:
    """Return the sections that are for a QDOB controller, by their name or by their content."""
    any_named = any(section.node_name == CONTROLLER for section in sections)

    def is_ours(section: Section) -> bool:
        gains = {name.rpartition(".")[2] for name in section.names if name.startswith("gains.")}
        if "inertia" in gains or any(name.startswith("qdob.") for name in section.names):
            return True
        # Other controllers have kp and kd too, but then they have joints of their own.
        adjusts_gains = bool(gains) and gains <= {"kp", "kd", "derivative_cutoff"}
        return adjusts_gains and not any_named and "joints" not in section.names

    return [x for x in sections if x.node_name in (CONTROLLER, CORRECTOR) or is_ours(x)]


def _only_controller(path: str | Path, candidates: list[Section]) -> str:
    """Return the full name of a node to which all of `candidates` apply."""
    for name in [section.example(CONTROLLER) for section in candidates] or [f"/{CONTROLLER}"]:
        if all(section.applies_to(name) for section in candidates):
            return name
    patterns = [section.pattern for section in candidates]
    raise InputError(f"{path} describes {' and '.join(patterns)}. Give each a file of its own.")


def _is_described(node: str, sections: list[Section], candidates: list[Section]) -> bool:
    """Tell whether the file means `node`, and does not only reach it with a few shared values."""
    names = {name for section in sections if section.applies_to(node) for name in section.names}
    whole = "joints" in names and any(name.startswith("gains.") for name in names)
    is_named = any(section.pattern == node for section in candidates)
    return whole or is_named or all(section.applies_to(node) for section in candidates)


def _stand_in(path: str | Path, node: str, candidates: list[Section]) -> str:
    """Return the name under which the file describes `node`: without a namespace, or renamed."""
    others = [section for section in candidates if not section.applies_to(node)]
    if len(others) == 1 and others[0].fits_namespace_of(node):
        return others[0].example(CONTROLLER, beside=node)
    raise wrong_arm(path, others, node)


def _could_be_ours(name: str) -> bool:
    groups = {declared.partition(".")[0] for declared in declarations([""])}
    group = name.partition(".")[0].lower()
    return bool(difflib.get_close_matches(group, groups, n=1, cutoff=_NEAR_MISS))


def _values(path: str | Path, entries: list[Entry]) -> dict[str, Any]:
    """ROS takes the last of two values silently. For the controller that is too likely a slip."""
    values: dict[str, Any] = {}
    for entry in entries:
        value = strict_value(path, entry.node)
        if entry.name in values and values[entry.name] != value:
            raise InputError(f"{path}, line {entry.line}: {entry.name} is given twice. Keep one.")
        values[entry.name] = value
    return values
