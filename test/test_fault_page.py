"""docs/faults.md lists every fault code, and quotes only messages that the source has."""

import ast
import re
from pathlib import Path

from qdob_ros.faults import FaultCode

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "qdob_ros"
PAGE = ROOT / "docs" / "faults.md"

SOURCES = ("control", "nodes", "sensing")


def texts(node, constants):
    """Yield each string below `node`, with … for its variable parts."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(fixed_words(part, constants) for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield re.sub(r"\{\w+[^{}]*\}", "…", node.value)
    elif not is_documentation(node):
        for child in ast.iter_child_nodes(node):
            if child is not getattr(node, "returns", None):  # A type in quotes is no message.
                yield from texts(child, constants)


def fixed_words(part, constants):
    if isinstance(part, ast.Constant):
        return part.value
    return constants.get(getattr(part.value, "id", None), "…")


def is_documentation(node):
    """Tell whether it is a docstring, or the declaration of a parameter."""
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", None) == "Parameter"
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def messages(source):
    """Return the first sentence of each message in Python source, as the page quotes it."""
    module = ast.parse(source)
    constants = {
        target.id: statement.value.value
        for statement in module.body
        if isinstance(statement, ast.Assign) and isinstance(statement.value, ast.Constant)
        for target in statement.targets
        if isinstance(target, ast.Name) and isinstance(statement.value.value, str)
    }
    found = set()
    for text in texts(module, constants):
        first, *others = re.split(r"\.(?: |…?$)", re.sub(r"…( ?…)+", "…", text.strip()))
        is_annotation = first.endswith("| None")
        if len(first.split()) >= 3 and not is_annotation and (others or first[0].isupper()):
            found.add(first)
    return found - {text for text in constants.values() if not text.endswith(".")}


def test_each_quote_is_in_the_source():
    paths = [path for folder in SOURCES for path in (PACKAGE / folder).rglob("*.py")]
    known = {message for path in paths for message in messages(path.read_text("utf-8"))}
    quotes = re.findall(r"^\| \*\*(.+?)\*\* \|", PAGE.read_text("utf-8"), re.MULTILINE)
    assert quotes
    assert sorted(set(quotes) - known) == []


def test_a_message_is_found_however_it_is_raised():
    source = '''
_HOT = "The motor is at {degrees:.0f} °C. Let it cool."

def check(self):
    """A docstring is no message."""
    self.trip(f"{self.name} has lost {self.gap:g} {self.unit} of travel. Home it.")
    return self.problem or "limit_switch is closed."
'''
    assert messages(source) == {
        "The motor is at … °C",
        "… has lost … of travel",
        "limit_switch is closed",
    }


def test_page_lists_each_code_that_can_begin_a_fault():
    rows = PAGE.read_text(encoding="utf-8").partition("## Codes")[2].splitlines()
    cells = " ".join(row.split("|")[1] for row in rows if row.startswith("|"))
    codes = {code.value for code in FaultCode if code is not FaultCode.PUSHED}
    assert set(re.findall(r"`(\w+)`", cells)) == codes
