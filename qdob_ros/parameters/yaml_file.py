"""Reads a YAML file as people save it, and refuses what YAML would silently misread."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import yaml

from qdob_ros.errors import InputError
from qdob_ros.parameters.shipped import resolve_path

MAX_BYTES = 4_000_000  # PyYAML needs seconds for each megabyte; a larger file is the wrong one
MOST_REPEATED = 100_000  # values; with nested aliases, a few lines can stand for billions

_VALUE_LENGTH = 100  # characters; a longer text counts as several values
_KINDS = ("null", "bool", "int", "float", "str", "seq", "map", "timestamp")

# Text copied from a web page has these.
_NO_BREAK_SPACE = "\u00a0"

_HINTS = {"\\t": " Indent with spaces.", "'`'": " Remove the lines with ``` around the text."}


class _BoundedLoader(yaml.SafeLoader):
    """Makes only numbers, text, lists and mappings, and not without bound."""

    def __init__(self, text: str | bytes) -> None:
        super().__init__(text)
        self._values = self._repeated = 0
        self._sizes: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        event: Any = self.peek_event()
        before, mark = self._values, event.start_mark
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            if (size := self._sizes.get(node)) is None:
                text = "an alias inside its own anchor is nested too deeply. Write it out"
                raise yaml.MarkedYAMLError(problem=text, problem_mark=mark)
            self._values, self._repeated = before + size, self._repeated + size
            if self._repeated > MOST_REPEATED:
                text = f"its aliases stand for more than {MOST_REPEATED} values. Write them out"
                raise yaml.MarkedYAMLError(problem=text, problem_mark=mark)
        else:
            self._values += 1 + len(getattr(event, "value", "")) // _VALUE_LENGTH
            if event.anchor:
                self._sizes[node] = self._values - before
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        kind = node.tag.removeprefix("tag:yaml.org,2002:")
        if kind not in _KINDS:
            tag = kind if kind == node.tag else f"!!{kind}"
            raise _problem(f"the tag {tag[:60]} is not read here. Write a plain value", node)
        try:
            return super().construct_object(node, deep)
        except (LookupError, AttributeError, TypeError, ValueError, OverflowError):
            raise _problem(f"this is no {kind}. Write it plainly, with no tag", node) from None


class _StrictLoader(_BoundedLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise _problem(f"{key.value} is given twice. Keep one", key)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise _problem("this value is not UTF-8. Save the file as plain UTF-8", node)
        return super().construct_scalar(node)

    def construct_plain_number(self, node: yaml.ScalarNode) -> Any:
        if ":" in node.value or re.fullmatch(r"[-+]?0[\d_]+", node.value):
            raise _problem(f"{node.value} would not be read as a decimal. Write it plainly", node)
        if node.tag.endswith("int"):
            return self.construct_yaml_int(node)
        return self.construct_yaml_float(node)

    def refuse_date(self, node: yaml.ScalarNode) -> NoReturn:
        raise _problem(f"{node.value} would be read as a date. Put it in quotes", node)


for _kind in ("int", "float"):
    _StrictLoader.add_constructor(
        f"tag:yaml.org,2002:{_kind}", _StrictLoader.construct_plain_number
    )
_StrictLoader.add_constructor("tag:yaml.org,2002:timestamp", _StrictLoader.refuse_date)


def read_yaml(path: str | Path) -> Any:
    """Return the file's content, or raise `InputError` with the line and the cause."""
    text = read_text(path)
    with _reporting(path):
        return yaml.load(text, _StrictLoader)


def parse_yaml(text: str | bytes) -> Any:
    """Return the content of a text that is no file of the user's, or raise `InputError`."""
    with _reporting("The text"):
        return yaml.load(text, _BoundedLoader)


def read_documents(path: str | Path) -> list[yaml.Node]:
    """Return the syntax tree of each document. Repeated keys stay, and no value is judged yet."""
    text = read_text(path)
    with _reporting(path):
        return list(yaml.compose_all(text, _BoundedLoader))


def strict_value(path: str | Path, node: yaml.Node) -> Any:
    """Return the value of one part of `read_documents`, under the rules of `read_yaml`."""
    with _reporting(path):
        return _StrictLoader("").construct_document(node)


def read_text(path: str | Path) -> str:
    """Return the file's text, from UTF-8 or UTF-16. A comment may have other bytes."""
    try:
        with resolve_path(path).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. Shorten it.")
    return raw.decode(json.detect_encoding(raw), "replace").replace(_NO_BREAK_SPACE, " ")


@contextmanager
def _reporting(path: str | Path) -> Iterator[None]:
    try:
        yield
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "".join(text for sign, text in _HINTS.items() if sign in str(error.problem))
        raise InputError(f"{path}{line} is not valid YAML: {error.problem}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Check its brackets.") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{path} is not YAML text. Save it as plain UTF-8.") from None


def _problem(text: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=text, problem_mark=node.start_mark)
