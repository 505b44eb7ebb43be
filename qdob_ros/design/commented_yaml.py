"""Changes values in the text of a parameter file, by ruamel.yaml's round trip."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.constructor import RoundTripConstructor

from qdob_ros.parameters.sections import PARAMETERS_KEY, Section, flow_text

_UNWRAPPED = 10_000  # columns; a long line stays one line
_COMMENT = re.compile(r"(?<!\S)#.*\S")
_FIRST_KEY = re.compile(r"^( +)[^\s#]", re.MULTILINE)
_FIRST_ITEM = re.compile(r"^( *)\S.*:.*\n\1( *)- ", re.MULTILINE)


class _Merging(RoundTripConstructor):
    """Takes a key that comes twice as ROS does: mappings add up, and of values the last counts."""

    def check_mapping_key(self, node: Any, _: Any, mapping: Any, key: Any, value: Any) -> bool:
        if not (isinstance(mapping.get(key), dict) and isinstance(value, dict)):
            return True
        for name, entry in value.items():
            if self.check_mapping_key(node, _, mapping[key], name, entry):
                mapping[key][name] = entry
        return False


def edited_text(text: str, changes: Mapping[str, Mapping[str, Any]]) -> str:
    """Return `text` with `changes`, which are by a section's pattern and then by dotted name.

    `text` must be one that `read_sections` accepts.
    """
    yaml = YAML()
    yaml.Constructor, yaml.preserve_quotes, yaml.width = _Merging, True, _UNWRAPPED
    yaml.representer.ignore_aliases = lambda _: True
    key, item = _FIRST_KEY.search(text), _FIRST_ITEM.search(text)
    offset = len(item[2]) if item else 0
    yaml.indent(mapping=len(key[1]) if key else 2, sequence=offset + 2, offset=offset)
    documents = [_written_out(document) for document in yaml.load_all(text) if document]
    for section, body in (found for document in documents for found in _sections(document, ())):
        for name, value in changes.get(section.pattern, {}).items():
            _set(body, name, yaml.load(flow_text(value)))
    output = io.StringIO()
    yaml.dump_all(documents, output)
    return output.getvalue() + _lost_comments(text, output.getvalue())


def _written_out(node: Any) -> Any:
    """Return a copy with no aliases, merge keys or blank sections, none of which ROS 2 reads."""
    if hasattr(node, "yaml_set_anchor"):
        node.yaml_set_anchor(None)
    if not isinstance(node, CommentedMap):
        return node
    twin = CommentedMap({key: _written_out({} if x is None else x) for key, x in node.items()})
    twin.ca.comment, twin.ca._items = node.ca.comment, dict(node.ca.items)
    (twin.fa.set_flow_style if node.fa.flow_style() else twin.fa.set_block_style)()
    return twin


def _sections(node: Any, keys: tuple[str, ...]) -> Iterator[tuple[Section, Any]]:
    for key, value in node.items():
        if keys and key == PARAMETERS_KEY:
            yield Section(keys), value
        else:
            yield from _sections(value, (*keys, str(key)))


def _set(mapping: Any, name: str, value: Any) -> None:
    """Change `name` wherever it stands below `mapping`, or else add it beside its relatives."""
    places = list(_places(mapping, name))
    given = [(inner, rest) for inner, rest in places if rest in inner]
    for inner, rest in given or [min(places, key=lambda place: len(place[1]))]:
        old = inner.get(rest)
        if isinstance(old, list) and isinstance(value, list) and len(old) == len(value):
            for index, item in enumerate(value):
                old[index] = item
        elif rest in inner:
            inner[rest] = value
        else:
            # The comment that heads the next group is kept with the last key, which must stay last.
            inner.insert(len(inner) - (not inner.fa.flow_style() and bool(inner)), rest, value)


def _places(mapping: Any, name: str) -> Iterator[tuple[Any, str]]:
    """Yield each mapping that could hold `name`, with the key that it would have there."""
    yield mapping, name
    for key, value in mapping.items():
        if isinstance(value, dict) and name.startswith(f"{key}."):
            yield from _places(value, name.removeprefix(f"{key}."))


def _lost_comments(original: str, edited: str) -> str:
    """Return, as comments, the lines whose comment ruamel.yaml dropped, as it does on an alias."""
    kept = set(_COMMENT.findall(edited))
    lost = [
        f"# {line.strip()}\n"
        for line in original.splitlines()
        if (comment := _COMMENT.search(line)) and comment[0] not in kept
    ]
    return "".join(["# These comments could not stay in their place:\n", *lost]) if lost else ""
