"""`qdob watch`: a live view of a running controller, in the terminal."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qdob_ros.analysis.live_view import RECENT, LiveView
from qdob_ros.analysis.logs.decoding import Decoder
from qdob_ros.analysis.logs.statuses import statuses_in
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.watch_text import view_text
from qdob_ros.errors import InputError
from qdob_ros.names import DIAGNOSTICS
from qdob_ros.standalone.messages import ensure_messages

_PATIENCE = 10.0  # s, for DDS to find the controller
_INTERVAL = 0.25  # s between two views on a terminal
_PIPED_EVERY = 4  # views; a file or a pipe gets one a second
_DEPTH = 5000  # messages; those of a few intervals, even from a simulator that races
_REDRAW = "\x1b[H\x1b[J"  # the cursor goes home, and the screen is cleared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--node", help="default: /qdob_controller or /qdob_corrector")
    add("--once", action="store_true", help="print one view and end, as --json does too")


def run(arguments: argparse.Namespace) -> Outcome:
    """Show the view until Ctrl-C. For a single view, a fault is a negative verdict."""
    with _listening(arguments.node) as (view, listen):
        if arguments.once or arguments.json:
            return _single_view(view, listen)
        with suppress(KeyboardInterrupt):
            while True:
                for _ in range(1 if sys.stdout.isatty() else _PIPED_EVERY):
                    listen()
                text = view_text(view.data(time.monotonic()))
                print(f"{_REDRAW}{text}" if sys.stdout.isatty() else f"{text}\n", flush=True)
    return Outcome("", {})


def _single_view(view: LiveView, listen: Callable[[], None]) -> Outcome:
    deadline = time.monotonic() + _PATIENCE
    while not view.has_heard:
        if time.monotonic() > deadline:
            raise InputError(
                f"{view.controller} says nothing on {DIAGNOSTICS}. Start the controller, and "
                "check --node and ROS_DOMAIN_ID."
            )
        listen()
    # The states are found by DDS on their own, and may take a little longer.
    for _ in range(round(2 * RECENT / _INTERVAL)):
        listen()
    data = view.data(time.monotonic())
    return Outcome(view_text(data), data, positive=not data["fault"] and bool(data["state"]))


@contextmanager
def _listening(name: str | None) -> Iterator[tuple[LiveView, Callable[[], None]]]:
    """Yield the view of a node, and a function that gives it what comes in one interval."""
    ensure_messages()
    from control_msgs.msg import JointTrajectoryControllerState as State
    from diagnostic_msgs.msg import DiagnosticArray

    from qdob_ros.cli.ros_client import client_node, ros_name, running_learner
    from qdob_ros.nodes.common.inbox import Queue
    from qdob_ros.nodes.logger.message_types import definition_of, type_name_of

    def taken(queue: Any) -> list[bytes]:
        messages = zip(range(_DEPTH), iter(queue.take_packed, None), strict=False)
        return [data for _, (data, _) in messages]

    def listen() -> None:
        time.sleep(_INTERVAL)
        for status in (each for data in taken(statuses) for each in statuses_in(data)):
            view.add_status(status, time.monotonic())
        for status in (each for data in taken(moves) for each in statuses_in(data)):
            view.add_move(status)
        for samples in sorted(decoder.decode(taken(states)), key=lambda each: each.stamps[0]):
            view.add_samples(samples, time.monotonic())

    decoder = Decoder(type_name_of(State), definition_of(State))
    with client_node("watch") as node:
        view = LiveView("/" + (name or running_learner(node)).strip("/"))
        # Best effort, so that the controller never resends anything for a view.
        states = Queue(node, State, f"{ros_name(view.controller)}/controller_state", _DEPTH)
        moves = Queue(node, DiagnosticArray, f"{view.controller}/move", _DEPTH)
        statuses = Queue(node, DiagnosticArray, DIAGNOSTICS, _DEPTH)
        yield view, listen
