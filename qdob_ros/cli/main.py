"""The `qdob` command: picks a subcommand, runs it and prints its outcome.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments) -> Outcome`.
Only the chosen one is imported, so a command needs only its own libraries.
"""

import argparse
import importlib
import io
import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from qdob_ros.errors import QdobError

SUBCOMMANDS = {
    "demo": "compare the QDOB with the DOB on the simulated arm, over ROS 2",
    "simulate": "run the controller on the simulated arm, without ROS",
    "init": "write cautious files for the first run of an arm, from its URDF",
    "check": "say whether a parameter file gives a stable loop, and what to change",
    "tune": "find stable gains and observer parameters",
    "identify": "measure inertia, friction, delay and frequency response from a recorded run",
    "bode": "draw the observer's frequency responses",
    "analyze": "turn a rosbag or a CSV log into a report of what is wrong, and what to change",
    "moves": "list, freeze or forget the moves that a running controller has learned",
    "watch": "show a running controller's errors, efforts, latency and faults",
    "reproduce": "repeat the paper's experiments in simulation",
}

_OPTIONAL_MODULES = ("pinocchio", "mujoco", "rclpy")
_EXTRA_OF_COMMAND = {
    "demo": "standalone",
    "moves": "standalone",
    "watch": "standalone",
    "simulate": "simulation",
    "reproduce": "simulation",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 if fine, 1 for a negative verdict and 2 for bad input."""
    warnings.showwarning = _show_warning
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # An ASCII terminal has no N·m.
    try:
        try:
            return _run(list(sys.argv[1:] if argv is None else argv))
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would print the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return 128 + signal.SIGPIPE  # The reader has had enough, as `head` does.
        return _refuse(f"the output cannot be written: {error.strerror}.")


def _run(words: list[str]) -> int:
    try:
        arguments = parser_for(words[0] if words else None).parse_args(words)
        outcome = arguments.run(arguments)
    except QdobError as error:
        return _refuse(str(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        return _refuse(f"{subject}{error.strerror or error}.")
    except ModuleNotFoundError as error:
        if error.name not in _OPTIONAL_MODULES:
            raise
        extra = _EXTRA_OF_COMMAND.get(words[0], "robot")
        return _refuse(f"this needs {error.name}. Install qdob_ros[{extra}] to get it.")
    except KeyboardInterrupt:
        print("qdob: interrupted.", file=sys.stderr)
        return 128 + signal.SIGINT  # as a shell reports it
    print(json.dumps(_plain(outcome.data)) if arguments.json else outcome.text)
    return 0 if outcome.positive else 1


def parser_for(chosen: str | None) -> argparse.ArgumentParser:
    """Return the parser, with the arguments of the `chosen` subcommand only."""
    parser = argparse.ArgumentParser(
        prog="qdob", description="Design, simulate and analyse quasiperiodic disturbance observers."
    )
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in SUBCOMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"qdob_ros.cli.{name}")
            module.add_arguments(subparser)
            subparser.add_argument("--json", action="store_true", help="print one JSON object")
            subparser.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    print(f"qdob: warning: {message}", file=sys.stderr)


def _refuse(reason: str) -> int:
    print(f"qdob: {reason}", file=sys.stderr)
    return 2


def _plain(value: Any) -> Any:
    """Return `value` in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
