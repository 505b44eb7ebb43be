"""Reads controller_manager's file as a driver ships it, and checks it against the controller's."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import yaml

from qdob_ros.bringup.arguments import in_namespace
from qdob_ros.errors import InputError, ParameterError
from qdob_ros.names import BROADCASTER, ENFORCE_LIMITS
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.sections import (
    Entry,
    Section,
    dump_sections,
    read_sections,
    wrong_arm,
)

_INITIAL_STATE = "hardware_components_initial_state"
_RATE = "update_rate"
_RATE_TOLERANCE = 1e-3  # of one update; allows a sample_time that is rounded, such as 0.003333 s

_SUBSTITUTION = re.compile(r"\$\([^()]*\)")
_NOT_FOR_EFFORTS = (
    "position_controllers/",
    "velocity_controllers/",
    "joint_trajectory_controller/",
)
_FLAGS = {
    spelling: word in ("y", "yes", "true", "on")
    for word in ("y", "yes", "true", "on", "n", "no", "false", "off")
    for spelling in (word, word.title(), word.upper())
}


def controllers_text(
    path: str | Path, config: ControllerConfig, namespace: str, components: Sequence[str] = ()
) -> str:
    """Return the file as controller_manager and the spawner must get it, or raise `QdobError`.

    A driver's launch file completes its controllers' file, and so must ours. Substitutions in the
    joints' names take the values that give the config's joints, a missing `update_rate` becomes
    1/`sample_time`, efforts are not clipped, and each controller stands once, under its full name
    in `namespace`. The hardware `components` start inactive, unless the file keeps them
    unconfigured.
    """
    sections = read_sections(path)
    manager, effort, fallback = (
        in_namespace(namespace, name) if name else ""
        for name in (
            config.controller_manager,
            config.effort_controller,
            config.fallback_controller,
        )
    )
    broadcaster = in_namespace(namespace, BROADCASTER)
    started = [node for node in (manager, effort, fallback, broadcaster) if node]
    nodes = {node: _merged(path, sections, node) for node in started}
    declared = _values(nodes[manager]) if manager else {}
    for name in (name.removesuffix(".type") for name in declared if name.endswith(".type")):
        node = in_namespace(manager.rpartition("/")[0], name)
        with suppress(InputError):  # A controller that we do not start may be another arm's.
            nodes.setdefault(node, _merged(path, sections, node))

    if manager:
        rate = _update_rate(path, manager, declared.get(_RATE), config.sample_time)
        nodes[manager].entries.append(Entry.of(_RATE, rate))
        if declared.get(ENFORCE_LIMITS) is True:
            raise ParameterError(
                f"{path}: {ENFORCE_LIMITS} is true, so {manager} would clip our efforts and the "
                "fallback's unseen, even to zero. Set it to false: the config's limits apply."
            )
        nodes[manager].entries.append(Entry.of(ENFORCE_LIMITS, False))
        unconfigured, inactive = (
            declared.get(f"{_INITIAL_STATE}.{state}") or []
            for state in ("unconfigured", "inactive")
        )
        if added := [name for name in components if name not in (*unconfigured, *inactive)]:
            nodes[manager].entries.append(
                Entry.of(f"{_INITIAL_STATE}.inactive", [*inactive, *added])
            )
    written = _values(nodes[effort]).get("joints") if effort else None
    variables = _variables(written, config.joints)
    others = [section for section in sections if section.pattern not in nodes]
    nodes = {name: _substituted(section, variables) for name, section in nodes.items()}
    completed = [*(_substituted(section, variables) for section in others), *nodes.values()]

    if effort:
        _check_effort(path, effort, _controller(path, nodes[effort], declared), config.joints)
    if fallback:
        _check_fallback(path, fallback, _controller(path, nodes[fallback], declared), config.joints)
    for node in filter(None, (effort, broadcaster)):
        # A controller's own rate of 0 means the manager's.
        if own_rate := _values(nodes[node]).get(_RATE):
            rate = _update_rate(path, node, own_rate, config.sample_time)
            nodes[node].entries.append(Entry.of(_RATE, rate))
    _refuse_gaps(path, completed, [nodes[node] for node in started])
    return dump_sections(completed)


def _merged(path: str | Path, sections: list[Section], node: str) -> Section:
    """Return one section for `node`. A file with no namespace for that name suits any."""
    named = [section for section in sections if section.node_name == node.rpartition("/")[2]]
    plain = None
    if named and not any(section.applies_to(node) for section in named):
        if len(named) > 1 or not named[0].fits_namespace_of(node):
            raise wrong_arm(path, named, node)
        plain = named[0]
    given = [section for section in sections if section is plain or section.applies_to(node)]
    return Section((node,), [entry for section in given for entry in section.entries])


def _values(section: Section) -> dict[str, Any]:
    return {entry.name: _value(entry.node) for entry in section.entries}


def _items(node: yaml.Node) -> list[yaml.ScalarNode]:
    """Return a value, or those of a list. ROS has no lists of anything else."""
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    return [item for item in items if isinstance(item, yaml.ScalarNode)]


def _value(node: yaml.Node) -> Any:
    """Read a value as ROS does, which is not quite as YAML does: 1e3 is a number, 1:30 is not."""
    if not isinstance(node, yaml.ScalarNode):
        return [_value(item) for item in _items(node)]
    text = node.value
    if node.style or "_" in text:
        return text
    if text in _FLAGS:
        return _FLAGS[text]
    with suppress(ValueError):
        return int(text, 8 if re.fullmatch(r"[-+]?0\d+", text) else 0)
    with suppress(ValueError):
        return float(re.sub(r"(?i)\.(inf|nan)$", r"\1", text))
    return text


def _variables(written: Any, joints: Sequence[str]) -> dict[str, str]:
    """Return the value of each substitution that turns the `written` joints into `joints`."""
    if not isinstance(written, list):
        return {}
    groups: dict[str, str] = {}
    expression = ""
    for part in re.split(f"({_SUBSTITUTION.pattern})", "\n".join(map(str, written))):
        if not _SUBSTITUTION.fullmatch(part):
            expression += re.escape(part)
        elif part in groups:
            expression += f"(?P={groups[part]})"
        else:
            groups[part] = f"v{len(groups)}"
            expression += f"(?P<{groups[part]}>.*)"
    found = re.fullmatch(expression, "\n".join(joints))
    return {part: found[group] for part, group in groups.items()} if found else {}


def _substituted(section: Section, variables: Mapping[str, str]) -> Section:
    def filled(text: str) -> str:
        return _SUBSTITUTION.sub(lambda found: variables.get(found[0], found[0]), text)

    entries = []
    for entry in section.entries:
        node = copy(entry.node)
        if isinstance(node, yaml.SequenceNode):
            node.value = [copy(item) for item in node.value]
        for item in _items(node):
            item.value = filled(item.value)
        entries.append(Entry(tuple(map(filled, entry.keys)), node))
    return Section((section.pattern,), entries)


def _update_rate(path: str | Path, node: str, given: Any, sample_time: float) -> int:
    """Return the rate in Hz. Where the file leaves it to its launch file, it is ours."""
    rule = f"a whole multiple of 1/sample_time = {1 / sample_time:g} Hz"
    is_open = given is None or _SUBSTITUTION.search(str(given))
    rate = float(round(1 / sample_time)) if is_open else math.nan
    with suppress(ValueError):
        rate = float(str(given))
    multiple = rate * sample_time if rate.is_integer() else 0
    if multiple > 0.5 and abs(multiple - round(multiple)) <= _RATE_TOLERANCE:
        return int(rate)
    if is_open:
        raise ParameterError(f"{path} gives no {_RATE} to {node}. Add a whole number, {rule}.")
    raise ParameterError(
        f"{path}: the {_RATE} of {node} is {given}, but must be a whole number, and {rule}. "
        "Change one of them."
    )


def _controller(path: str | Path, section: Section, declared: Mapping[str, Any]) -> dict[str, Any]:
    """Return a controller's parameters with its `type`, which it or the manager may give."""
    values = {"type": declared.get(f"{section.node_name}.type")} | _values(section)
    for name in ("type", "joints"):
        if not values.get(name):
            known = [key.removesuffix(".type") for key in declared if key.endswith(".type")]
            raise ParameterError(
                f"{path} has no {name} for {section.pattern}. Add that, or set effort_controller "
                f"and fallback_controller in the config to its names: {', '.join(known) or 'none'}."
            )
    return values


def _check_effort(
    path: str | Path, node: str, values: Mapping[str, Any], joints: Sequence[str]
) -> None:
    kind, interface = str(values["type"]), values.get("interface_name")
    what = None
    if kind.startswith(_NOT_FOR_EFFORTS):
        what = f"is a {kind}"
    elif interface and interface != "effort":
        what = f"has the interface_name {interface}"
    elif not interface and kind.endswith("/ForwardCommandController"):
        what = "has no interface_name"
    if what:
        raise ParameterError(
            f"{path}: {node} {what}, so it would not take our commands as efforts. Set "
            "effort_controller to a ForwardCommandController with `interface_name: effort`."
        )
    if values["joints"] != list(joints):
        raise ParameterError(
            f"{path}: the joints of {node} are {values['joints']}, but must be "
            f"{list(joints)}, in that order. Give controllers:=FILE for this arm."
        )


def _check_fallback(
    path: str | Path, node: str, values: Mapping[str, Any], joints: Sequence[str]
) -> None:
    forwards_efforts = str(values["type"]).startswith("effort_controllers/JointGroupEffort")
    if forwards_efforts or values.get("interface_name") == "effort":
        raise ParameterError(
            f"{path}: {node} only passes efforts on, so it holds nothing. Set "
            "fallback_controller to a trajectory or position controller, or leave it empty."
        )
    held = values["joints"] if isinstance(values["joints"], list) else []
    if loose := [joint for joint in joints if joint not in held]:
        raise ParameterError(
            f"{path}: {node} does not hold {', '.join(loose)}, as its joints are "
            f"{values['joints']}. List them all, or give controllers:=FILE for this arm."
        )


def _refuse_gaps(path: str | Path, sections: list[Section], started: list[Section]) -> None:
    """Refuse a blank, on which ROS gives up the whole file, and what is left to substitute."""
    for section in sections:
        for entry in {entry.name: entry for entry in section.entries}.values():
            where = f"{path}, line {entry.line}"
            if entry.is_blank:
                raise InputError(f"{where}: {entry.name} has no value. Give one, or remove it.")
            texts = " ".join([entry.name, *(item.value for item in _items(entry.node))])
            if section in started and (found := _SUBSTITUTION.search(texts)):
                raise InputError(
                    f"{where}: {found[0]} is in no joint's name, so its value is unknown. "
                    "Write the value in its place."
                )
