"""Changes values in the text of a parameter file, and keeps its comments and its layout.

It works on ruamel.yaml's syntax tree, in which every value is still the text that was written and
a key may come twice, as ROS allows. So nothing in another node's section is judged or changed.
"""

import io
import re
from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from qdob_ros.parameters.sections import PARAMETERS_KEY, TAG, Section, flow_text

_UNWRAPPED = 10_000  # columns; a long line stays one line
_COMMENT = re.compile(r"(?<!\S)#.*\S")


def edited_text(text: str, changes: Mapping[str, Mapping[str, Any]]) -> str:
    """Return `text` with `changes`, which are by a section's pattern and then by dotted name.

    `text` must be one that `read_sections` accepts. ROS 2 reads no aliases, merge keys or blank
    sections, so those are written out.
    """
    yaml = YAML()
    trees = [tree for tree in yaml.compose_all(text) if isinstance(tree, MappingNode)]
    documents = [_written_out(tree, set()) for tree in trees]
    yaml.width = _UNWRAPPED
    yaml.indent(**_indentation(documents))
    bodies = [found for document in documents for found in _sections(document, ())]
    for pattern, values in changes.items():
        ours = [body for section, body in bodies if section.pattern == pattern]
        for name, value in values.items():
            _set(ours, name, YAML().compose(flow_text(value)))
    output = io.StringIO()
    yaml.serialize_all(documents, output)
    return output.getvalue().rstrip() + "\n" + _lost_comments(text, output.getvalue())


def _written_out(node: Node, seen: set[int]) -> Node:
    """Return a copy with no aliases or merge keys. Comments stay where the anchor was."""
    twin = copy(node)
    twin.anchor = None
    if id(node) in seen:
        twin.comment = None
    seen.add(id(node))
    if isinstance(node, MappingNode):
        twin.value = [
            (_written_out(key, seen), _written_out(value, seen)) for key, value in _pairs(node)
        ]
    elif isinstance(node, SequenceNode):
        # ROS has no lists of lists, and with aliases they can be of any size.
        twin.value = [
            _written_out(item, seen) if isinstance(item, ScalarNode) else item
            for item in node.value
        ]
    return twin


def _pairs(mapping: Node) -> Iterator[tuple[Node, Node]]:
    """Yield the keys and values, with what each merge key adds in that key's place."""
    given = {key.value for key, _ in mapping.value}
    for key, value in mapping.value:
        if key.tag != f"{TAG}merge":
            yield key, value
            continue
        for source in value.value if isinstance(value, SequenceNode) else [value]:
            added = [pair for pair in _pairs(source) if pair[0].value not in given]
            given |= {name.value for name, _ in added}
            yield from added


def _sections(node: Node, keys: tuple[str, ...]) -> Iterator[tuple[Section, Node]]:
    """Yield each `ros__parameters` mapping, and turn blank sections into `{}` on the way."""
    for index, (key, value) in enumerate(node.value):
        if isinstance(value, ScalarNode):
            node.value[index] = key, _like(value, MappingNode(f"{TAG}map", [], flow_style=True))
        elif keys and key.value == PARAMETERS_KEY:
            yield Section(keys), value
        else:
            yield from _sections(value, (*keys, key.value))


def _set(bodies: list[Node], name: str, new: Node) -> None:
    """Change `name` wherever it stands in `bodies`, or else add it beside its nearest relatives."""
    places = [place for body in bodies for place in _places(body, name)]
    found = False
    for mapping, rest in places:
        for index, (key, old) in enumerate(mapping.value):
            if key.value == rest:
                mapping.value[index], found = (key, _like(old, new)), True
    if not found:
        mapping, rest = min(places, key=lambda place: len(place[1]))
        # The comments that follow a value are kept with it, and often head the next one.
        after = [
            index
            for index, (_, value) in enumerate(mapping.value, start=1)
            if not (value.comment or _is_block(value))
        ]
        mapping.value.insert(max(after, default=0), (ScalarNode(f"{TAG}str", rest), new))


def _places(mapping: Node, name: str) -> Iterator[tuple[Node, str]]:
    """Yield each mapping that could hold `name`, with the key that it would have there."""
    yield mapping, name
    for key, value in mapping.value:
        if isinstance(value, MappingNode) and name.startswith(f"{key.value}."):
            yield from _places(value, name.removeprefix(f"{key.value}."))


def _like(old: Node, new: Node) -> Node:
    """Return a copy of `new` with the comments of `old`. A list keeps its form too."""
    if _is_block(old) and isinstance(new, SequenceNode):
        twin = copy(old)
        twin.value = [_like(*pair) for pair in zip(old.value, new.value, strict=True)]
        return twin
    twin = _written_out(new, set())
    twin.comment = old.value[-1].comment if _is_block(old) else old.comment
    return twin


def _is_block(node: Node) -> bool:
    """Tell whether it is a list or a mapping that is written without brackets."""
    return isinstance(node, MappingNode | SequenceNode) and not node.flow_style


def _lost_comments(original: str, edited: str) -> str:
    """Return, as comments, the lines whose comment ruamel.yaml dropped, as it does in brackets."""
    kept = set(_COMMENT.findall(edited))
    lost = [
        f"# {line.strip()}\n"
        for line in original.splitlines()
        if (comment := _COMMENT.search(line)) and comment[0] not in kept
    ]
    return "".join(["# These comments could not stay in their place:\n", *lost]) if lost else ""


def _indentation(documents: list[Node]) -> dict[str, int]:
    """Return the arguments of `YAML.indent` that give the file's first block of each kind."""
    found: dict[str, int] = {}
    mappings = list(documents)
    for mapping in mappings:
        for key, value in mapping.value:
            # A block that is an anchor or an alias is marked where the anchor stands.
            if not _is_block(value) or value.start_mark.line <= key.start_mark.line:
                continue
            step = value.start_mark.column - key.start_mark.column
            if isinstance(value, MappingNode):
                mappings.append(value)
                found = {"mapping": step} | found
            else:
                found = {"offset": step, "sequence": step + 2} | found
    return found
