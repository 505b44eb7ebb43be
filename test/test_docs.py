"""The manual's examples run, its links lead somewhere, and its parameter page is current.

A `bash` or `python` block is run here. An `sh` block is not, so its first line must tell the reader
what it needs. test/ros2_control types those of commissioning's steps, and of the speed factor.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from qdob_ros.cli.main import parser_for
from qdob_ros.control.parameter_file import load_config
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.program import load_program
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARK = r"# Needs (an arm|a ROS 2 installation|the internet)\b"
# Only the set-up itself may plead the internet. CI runs it before it can run any test.
SET_UP = r"make [\w-]+|\. \.venv/bin/activate"


def fenced(text):
    """Return the language and the code of each block, also of one that is indented in a list."""
    found = re.findall(r"^ *```(.*?)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL)
    return [(language, textwrap.dedent(code)) for language, code in found]


def blocks(page, *languages):
    return [block for block in fenced(page.read_text("utf-8")) if block[0] in languages]


def commands(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines())
    return [words for words in lines if words]


def is_run_or_marked(language, code):
    if language == "sh":
        mark = re.match(MARK, code)
        if mark and mark[1] == "the internet":
            return all(re.fullmatch(SET_UP, " ".join(words)) for words in commands(code))
        return mark is not None
    if language in ("bash", "text"):
        # A test must never send a command to a real arm, and a plain text must hide none.
        programs = "ros2" if language == "bash" else "ros2|qdob|make|pip|python3?"
        return not re.search(rf"^({programs}) ", code, re.MULTILINE)
    return language in ("python", "yaml")


def pages_with(*languages):
    chosen = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pages_with("bash", "python")
@pytest.mark.long
def test_examples_run_in_order(page, tmp_path):
    (tmp_path / "config").symlink_to(ROOT / "config")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in blocks(page, "bash", "python"):
        command = ["bash", "-ec", code] if language == "bash" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_command_is_run_or_says_what_it_needs(page):
    assert [
        block for block in fenced(page.read_text("utf-8")) if not is_run_or_marked(*block)
    ] == []


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("```bash\nqdob check arm.yaml\n```", True),
        ("```sh\n# Needs an arm.\nqdob watch\n```", True),
        ("```sh\nqdob watch\n```", False),
        ("1. Look:\n\n   ```sh\n   qdob watch\n   ```", False),
        ("```sh\n# Needs the internet.\nqdob watch\n```", False),
        ("```bash\nros2 topic list\n```", False),
        ("```text\nqdob watch\n```", False),
        ("```\nqdob watch\n```", False),
    ],
)
def test_block_that_is_neither_run_nor_marked_is_found(text, passes):
    (block,) = fenced(text)
    assert is_run_or_marked(*block) == passes


def marked_commands(program):
    codes = [code for page in PAGES for _, code in blocks(page, "sh")]
    found = [words[1:] for code in codes for words in commands(code) if words[0] == program]
    assert found
    return found


def test_commands_that_need_an_arm_have_real_flags():
    for words in marked_commands("qdob"):
        assert parser_for(words[0]).parse_args(words).run


def test_make_has_the_targets_that_the_manual_shows(tmp_path):
    for words in marked_commands("make"):
        command = ["make", "--dry-run", f"VENV={tmp_path / 'venv'}", *words]
        subprocess.run(command, cwd=ROOT, capture_output=True, check=True)


def test_example_motions_and_programs_load(tmp_path):
    codes = [code for page in PAGES for _, code in blocks(page, "yaml")]
    examples = [code for code in codes if code.startswith("format: 1")]
    assert examples
    model, file = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS), tmp_path / "example.yaml"
    for example in examples:
        file.write_text(example, "utf-8")
        load = load_program if "\nsteps:" in example else load_motion
        load(file, model.joints, model)


def test_example_parameter_files_load(tmp_path):
    codes = [code for page in PAGES for _, code in blocks(page, "yaml")]
    examples = [code for code in codes if code.startswith("/**/qdob_controller")]
    assert examples
    for example in examples:
        (tmp_path / "example.yaml").write_text(example, "utf-8")
        assert load_config(tmp_path / "example.yaml").joints


def anchors(page):
    text = re.sub(r"^ *```.*?^ *```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name} links to {name}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {name}#{anchor}"


def test_source_names_only_pages_that_exist():
    folders = ("qdob_ros", "benchmarks", "config", "examples", "launch")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    files = [path for path in files if path.suffix in (".py", ".yaml", ".urdf", ".xml", ".html")]
    for path in files:
        for name in re.findall(r"docs/\w+\.md", path.read_text("utf-8")):
            assert (ROOT / name).exists(), f"{path} names {name}"


def test_parameter_page_is_what_the_table_gives():
    writer = runpy.run_path(str(ROOT / "tools" / "write_parameters.py"))
    assert writer["PAGE"].read_text("utf-8") == writer["page"]()
