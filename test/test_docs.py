"""The manual's examples run, its links lead somewhere, and its parameter page is current."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from qdob_ros.cli.main import parser_for
from qdob_ros.control.parameter_file import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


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


def test_commands_that_need_an_arm_have_real_flags():
    lines = [line for page in PAGES for _, code in blocks(page, "sh") for line in code.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("qdob ")]
    assert commands
    for words in commands:
        assert parser_for(words[0]).parse_args(words).run


def test_example_parameter_files_load(tmp_path):
    codes = [code for page in PAGES for _, code in blocks(page, "yaml")]
    examples = [code for code in codes if code.startswith("/**/qdob_controller")]
    assert examples
    for example in examples:
        (tmp_path / "example.yaml").write_text(example, "utf-8")
        assert load_config(tmp_path / "example.yaml").joints


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ]
                assert anchor in slugs, f"{page.name} links to {name}#{anchor}"


def test_parameter_page_is_what_the_table_gives():
    writer = runpy.run_path(str(ROOT / "tools" / "write_parameters.py"))
    assert writer["PAGE"].read_text("utf-8") == writer["page"]()
