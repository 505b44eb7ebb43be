"""The life of a node's process: start, spin, and end while the context can still publish."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

import rclpy
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from qdob_ros.errors import ParameterError, QdobError
from qdob_ros.nodes.common.terminal import ENDING_SIGNALS, unblocked_terminal

AnyNode = TypeVar("AnyNode", bound=Node)


def spin_until_interrupted(node: Node, executor: Executor, interrupted: threading.Event) -> None:
    """Run callbacks. There is no timeout, as rclpy would build a timer for it on every wait."""
    while not interrupted.is_set():
        executor.spin_once()


@unblocked_terminal()
def run_node(
    create: Callable[[], AnyNode],
    *,
    spin: Callable[[AnyNode, Executor, threading.Event], None] = spin_until_interrupted,
    finish: Callable[[AnyNode, Executor], int | None] | None = None,
) -> int:
    """Run a node on one thread until SIGINT, SIGTERM, SIGHUP or SIGQUIT; return the exit status.

    A signal never cuts a callback short. However the spinning ends, `finish` and then the node's
    `destroy_node` run with the context open. `finish` may spin on, and may return a status.
    A callback ends the process by raising `SystemExit`; a `QdobError` gives status 2.
    """
    interrupted = threading.Event()
    signals = _catch_signals()
    try:
        _open_context()
        try:
            executor = SingleThreadedExecutor()
            threading.Thread(
                target=_wake_on_signal, args=(signals, interrupted, executor), daemon=True
            ).start()
            node = create()
            executor.add_node(node)
            try:
                spin(node, executor, interrupted)
            finally:
                try:
                    status = finish(node, executor) if finish else None
                finally:
                    node.destroy_node()
        finally:
            rclpy.try_shutdown()
    except (QdobError, InvalidParameterTypeException) as error:
        print(f"qdob: {error}", file=sys.stderr)
        return 2
    finally:
        # Launch repeats the terminal's Ctrl-C, and Python drops its handlers as it exits.
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return status or 0


def _open_context() -> None:
    try:
        # rclpy's own handlers close the context first, which loses the last messages.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise ParameterError(f"ROS 2 refused the arguments or a parameter file: {error}") from None


def _catch_signals() -> int:
    """Turn the ending signals into bytes on a pipe, and return the end to read."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: None)
    return reading


def _wake_on_signal(signals: int, interrupted: threading.Event, executor: Executor) -> None:
    # Python runs no signal handler while the main thread waits inside rcl, so a thread listens.
    while os.read(signals, 1)[0] not in ENDING_SIGNALS:
        pass
    interrupted.set()
    executor.create_task(lambda: None)
