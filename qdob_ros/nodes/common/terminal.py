"""Keeps a terminal from stopping a process that holds an arm."""

import fcntl
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
"""Each of these begins the same orderly end."""

_BUFFER = 1 << 20  # bytes of output that wait for a terminal; the most that Linux gives a user
_FLUSH_TIME = 1.0  # s that the process waits at its end for the rest to be written


@contextmanager
def unblocked_terminal() -> Iterator[None]:
    """Ignore Ctrl-Z, and make output never wait or fail, in this process and its children.

    A log call keeps Python's interpreter lock while it writes, so after Ctrl-S, or with a full
    pipe, one call would freeze every thread. Here output goes through a buffer instead. What does
    not fit, or comes after the terminal has closed, is dropped.
    """
    with ExitStack() as stack:
        for number in (signal.SIGTSTP, signal.SIGTTOU):
            stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        for descriptor in (1, 2):
            stack.enter_context(_relayed(descriptor))
        yield


@contextmanager
def _relayed(descriptor: int) -> Iterator[None]:
    terminal = os.dup(descriptor)
    reading, writing = os.pipe()
    with suppress(OSError):
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _BUFFER)
    os.set_blocking(writing, False)
    os.dup2(writing, descriptor)
    os.close(writing)
    relay = threading.Thread(target=_copy, args=(reading, terminal), name="output", daemon=True)
    relay.start()
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(terminal, descriptor)
        relay.join(_FLUSH_TIME)


def _copy(source: int, terminal: int) -> None:
    while text := os.read(source, _BUFFER):
        with suppress(OSError):
            while text:
                text = text[os.write(terminal, text) :]
    os.close(source)
    os.close(terminal)
