"""Waiting on a condition, with enough patience for a heavily loaded machine."""

import time

PATIENCE = 120.0


def wait_until(condition, what="the condition", pause=lambda: time.sleep(0.01), timeout=PATIENCE):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout:g} s in vain for {what}"
        pause()
    return value
