"""docs/faults.md lists each fault message of the source, and quotes none that is not there.

A message is any sentence in a string of the packages below, so a new one is found however it is
raised. Put its first sentence on the page or, if it reports no fault, into one of the lists here.
"""

import ast
import re
from pathlib import Path

from qdob_ros.faults import FaultCode

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "qdob_ros"
PAGE = ROOT / "docs" / "faults.md"

SOURCES = (
    "bringup/start_arm.py",
    "commissioning/",
    "control/",
    "nodes/common/",
    "nodes/controller/",
    "nodes/guard/",
    "nodes/torque_test/",
    "sensing/",
    "stability/",
    "trajectory/plan.py",
)
# These answer a trajectory, a service call or a file that cannot be used. The arm goes on.
FILES_WITHOUT_FAULTS = (
    "control/learning/updates.py",
    "control/parameter_file.py",
    "nodes/common/goal.py",
    "nodes/common/goal_server.py",
    "nodes/common/messages.py",
    "nodes/common/moves.py",
    "nodes/controller/action.py",
    "nodes/controller/action_server.py",
    "nodes/controller/goal_judge.py",
    "nodes/controller/moves.py",
    "nodes/controller/trajectories.py",
)
# How the other sentences begin that report no fault.
NO_FAULTS = (
    # Good news.
    "The arm holds until",
    "The arm slows down",
    "The arm's holder is now",
    "The arm's stop was asked for, and",
    "The drives are enabled",
    "The guard has released",
    "The seconds before the fault",
    "The stop was confirmed",
    "The torque test passed",
    "There is no motion to stop",
    # A trajectory, a parameter or a call is refused.
    "… is not a parameter",
    "… needs the arm's m",
    "… Or take no torques",
    "… was refused: …",
    "A parameter change was refused",
    "config is missing",
    "Each pose must have",
    "On the trajectory",
    "On the way into the trajectory",
    "ROS 2 refused the arguments",
    "rotor_inertia and payload.mass",
    "That lifecycle transition",
    "The controller's state is",
    "The speed factor is",
    "The trajectory cannot be run",
    "The trajectory was refused",
    "There is no joint … to test",
    # The advice at the end of a message that is listed.
    "… Call ~/reset to take",
    "… Raise …, or run",
    "… Stop it yourself",
    "… Stop the arm yourself",
    "`qdob tune` finds",
    "Check that it is loaded",
    "Check the driver and the link",
    "Check the torque constant",
    "If the arm adds the torque",
    "Lower ",
    "Raise ",
    "set gains.….inertia",
    "That is its resonance",
)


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


def messages_in(folders, but=()):
    names = (path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    return {
        message: name
        for name in names
        if name.startswith(folders) and not name.startswith(but)
        for message in messages((PACKAGE / name).read_text("utf-8"))
    }


def rows():
    """Return the page's table rows that quote a message, each as its cells."""
    lines = PAGE.read_text("utf-8").splitlines()
    return [[x.strip() for x in line.split("|")[1:-1]] for line in lines if line.startswith("| **")]


def quotes():
    return {quote for cells in rows() for quote in re.findall(r"\*\*(.+?)\*\*", cells[0])}


def test_each_fault_message_is_on_the_page():
    listed = quotes()
    missing = [
        f"{name}: {message}"
        for message, name in messages_in(SOURCES, but=FILES_WITHOUT_FAULTS).items()
        if message not in listed and not message.startswith(NO_FAULTS)
    ]
    assert not missing, "\n".join(["docs/faults.md lacks:", *sorted(missing)])


def test_each_quote_is_in_the_source():
    known = messages_in((*SOURCES, "simulation/closed_loop.py", "parameters/arm_config.py"))
    assert sorted(quotes() - set(known)) == []


def test_each_message_has_a_cause_and_a_cure():
    assert rows()
    assert [cells for cells in rows() if len(cells) != 3 or not all(cells)] == []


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
