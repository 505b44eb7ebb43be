"""Splits a ROS 2 parameter file into the sections of its nodes, as ROS does, and joins them again.

Values stay as they were written, so that nothing in another node's section is judged or changed.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from qdob_ros.errors import InputError
from qdob_ros.parameters.yaml_file import read_documents

PARAMETERS_KEY = "ros__parameters"
TAG = "tag:yaml.org,2002:"

_MOST_ENTRIES = 10_000  # with aliases, a small file can stand for any number
_DEEPEST = 16  # levels; far more than a real file has
_WILDCARDS = ("*", "**")
_MOST_WILDCARDS = 8  # in a node's name; ROS's own time to match it grows as a power of their number
_LONGEST_NAME = 1000  # characters; DDS allows 255

_Pairs = list[tuple[str, yaml.Node]]


@dataclass(frozen=True)
class Entry:
    """One parameter, as it was written."""

    keys: tuple[str, ...]
    """The levels below `ros__parameters`."""

    node: yaml.Node

    @classmethod
    def of(cls, name: str, value: Any) -> "Entry":
        """Return the entry that gives `value` to a dotted `name`."""
        (node,) = yaml.compose_all(flow_text(value), yaml.SafeLoader)
        return cls(tuple(name.split(".")), node)

    @property
    def name(self) -> str:
        """The dotted name."""
        return ".".join(self.keys)

    @property
    def line(self) -> int:
        """Where the value stands, counted from 1."""
        return self.node.start_mark.line + 1

    @property
    def is_blank(self) -> bool:
        """Whether nothing follows the colon."""
        return self.node.tag == f"{TAG}null" and not self.node.value


@dataclass(eq=False)
class Section:
    """All that a file says under one node name or pattern, in order and with repeats."""

    keys: tuple[str, ...]
    """The levels above `ros__parameters`, as they were first written."""

    entries: list[Entry] = field(default_factory=list)

    @property
    def pattern(self) -> str:
        """The full name of the node, in which `*` is one level and `**` any number."""
        return "/" + "/".join(filter(None, "/".join(self.keys).split("/")))

    @property
    def node_name(self) -> str:
        """The last level of the pattern."""
        return self.pattern.rpartition("/")[2]

    @property
    def is_shared(self) -> bool:
        """Whether it is for nodes of any name."""
        return self.node_name in _WILDCARDS

    @property
    def names(self) -> set[str]:
        """The dotted names of its parameters."""
        return {entry.name for entry in self.entries}

    def applies_to(self, node: str) -> bool:
        """Tell whether ROS gives these parameters to the node of that full name."""
        names = node.split("/")[1:]
        matched = {0}  # How many of the names the levels so far can stand for.
        for level in self.pattern.split("/")[1:]:
            if level == "**":
                matched = set(range(min(matched), len(names) + 1))
            else:
                matched = {n + 1 for n in matched if n < len(names) and level in ("*", names[n])}
            if not matched:
                return False
        return len(names) in matched

    def fits_namespace_of(self, node: str) -> bool:
        """Tell whether it names no namespace, or one that `node` is in."""
        return self.pattern.count("/") == 1 or self.applies_to(_sibling(node, self.node_name))

    def example(self, name: str, beside: str = "") -> str:
        """Return a full name that it applies to, if possible in the namespace of node `beside`.

        `name` is the node's name where the pattern leaves that open.
        """
        name = name if self.is_shared else self.node_name
        if self.applies_to(_sibling(beside, name)):
            return _sibling(beside, name)
        return _sibling(self.pattern.replace("/**/", "/"), name)


def read_sections(path: str | Path) -> list[Section]:
    """Return the sections that hold parameters, the one that wins last.

    As in ROS, a name that comes again adds to its first section, and keeps that one's rank.
    """
    sections: dict[str, Section] = {}
    for keys, node in _Walk(path).leaves():
        if PARAMETERS_KEY not in keys[1:-1]:
            if node.tag == f"{TAG}null":  # Its content is commented out.
                continue
            raise InputError(
                f"{path}, line {node.start_mark.line + 1}: {'.'.join(keys)[:200] or 'the text'} is "
                f"not under a node's `{PARAMETERS_KEY}:`. Check that spelling and the indentation."
            )
        split = keys.index(PARAMETERS_KEY, 1)
        section = Section(keys[:split])
        if section.pattern.count("**") > _MOST_WILDCARDS or len(section.pattern) > _LONGEST_NAME:
            raise InputError(
                f"{path}, line {node.start_mark.line + 1}: a node's name may have at most "
                f"{_MOST_WILDCARDS} `**` and {_LONGEST_NAME} characters. One `/**` is enough for "
                "any number of levels."
            )
        sections.setdefault(section.pattern, section).entries.append(Entry(keys[split + 1 :], node))
    return list(sections.values())


def dump_sections(sections: Iterable[Section]) -> str:
    """Return a file in which each section stands once, and each parameter with its last value."""
    document = _mapping([])
    for section in sections:
        if last := {entry.name: entry for entry in section.entries}:
            body = _nested([(entry.keys, entry.node) for entry in last.values()])
            branch = document
            for key in section.keys:
                # Joining a level further up would change the order, which is the sections' rank.
                if not branch.value or branch.value[-1][0].value != key:
                    branch.value += _mapping([(key, _mapping([]))]).value
                branch = branch.value[-1][1]
            branch.value += _mapping([(PARAMETERS_KEY, body)]).value
    return yaml.serialize(document, width=120, allow_unicode=True)


def flow_text(value: Any) -> str:
    """Return a value as YAML that both PyYAML and ROS read back unchanged."""
    return yaml.safe_dump(value, default_flow_style=True)


def wrong_arm(path: str | Path, sections: Iterable[Section], node: str) -> InputError:
    """Return the error for a file whose `sections` are for other nodes than `node`."""
    patterns = " and ".join(section.pattern for section in sections)
    return InputError(
        f"{path} is written for {patterns}, and not for {node}. Start in the file's namespace, "
        f"give this arm's file, or write `/**/{node.rpartition('/')[2]}:` if it suits every arm."
    )


class _Walk:
    """Goes through the values of one file, with its aliases and merge keys written out."""

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._steps = 0

    def leaves(self) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
        for document in read_documents(self._path):
            yield from self._below((), document)

    def _below(
        self, keys: tuple[str, ...], node: yaml.Node
    ) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
        if isinstance(node, yaml.MappingNode) and node.tag == f"{TAG}map":
            for key, branch in self._pairs(node, len(keys)):
                yield from self._below((*keys, key), branch)
        else:
            yield keys, node

    def _pairs(self, node: yaml.Node, depth: int) -> _Pairs:
        where = f"{self._path}, line {node.start_mark.line + 1}"
        if depth > _DEEPEST:
            raise InputError(f"{where} is nested too deeply. Check its indentation.")
        if not isinstance(node, yaml.MappingNode) or not all(
            isinstance(key, yaml.ScalarNode) for key, _ in node.value
        ):
            raise InputError(f"{where} must have the form `name: value`. Check its brackets.")
        self._steps += len(node.value)
        if self._steps > _MOST_ENTRIES:
            raise InputError(f"{self._path} has more than {_MOST_ENTRIES} entries. Shorten it.")
        pairs = [(key.value, value) for key, value in node.value if key.tag != f"{TAG}merge"]
        for merged in (value for key, value in node.value if key.tag == f"{TAG}merge"):
            for source in merged.value if isinstance(merged, yaml.SequenceNode) else [merged]:
                given = {key for key, _ in pairs}
                pairs += [pair for pair in self._pairs(source, depth + 1) if pair[0] not in given]
        return pairs


def _sibling(node: str, name: str) -> str:
    return f"{node.rpartition('/')[0]}/{name}"


def _nested(entries: list[tuple[tuple[str, ...], yaml.Node]]) -> yaml.Node:
    """Return the mapping with these values at these levels."""
    groups: dict[tuple[str, bool], list[tuple[tuple[str, ...], yaml.Node]]] = {}
    for keys, node in entries:
        groups.setdefault((keys[0], len(keys) > 1), []).append((keys[1:], node))
    pairs = [
        (key, _nested(group) if is_branch else _unshared(group[0][1]))
        for (key, is_branch), group in groups.items()
    ]
    return _mapping(pairs)


def _mapping(pairs: _Pairs) -> yaml.Node:
    value = [(yaml.ScalarNode(f"{TAG}str", key), node) for key, node in pairs]
    return yaml.MappingNode(f"{TAG}map", value, flow_style=False)


def _unshared(node: yaml.Node) -> yaml.Node:
    """Copy a value or a list of values, since ROS reads no aliases."""
    twin = copy(node)
    if isinstance(node, yaml.SequenceNode):
        twin.value = [copy(item) for item in node.value]
    return twin
