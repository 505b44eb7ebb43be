"""Tells the user what a slow command is doing."""

import sys


def show_progress(step: str) -> None:
    """Print a step on the standard error, which `--json` leaves free."""
    print(f"qdob: {step}…", file=sys.stderr, flush=True)
