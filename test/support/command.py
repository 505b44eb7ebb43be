"""Runs the `qdob` command in the test's own process."""

import contextlib
import io
import json
from typing import Any, NamedTuple

from qdob_ros.cli.main import main


class Answer(NamedTuple):
    status: int

    output: Any
    """What was printed: the text, or with `--json` the object."""

    errors: str


def qdob(*words):
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = main([*map(str, words)])
    text = output.getvalue()
    return Answer(status, json.loads(text) if "--json" in words else text, errors.getvalue())
