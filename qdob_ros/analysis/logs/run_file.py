"""The file beside a simulated run's CSV log, with what a table of samples cannot hold."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from qdob_ros.analysis.logs.log import Event, Log
from qdob_ros.errors import InputError
from qdob_ros.parameters.yaml_file import read_yaml

_FORMAT = 1


def run_file_of(log: Path) -> Path:
    """Return where the file of a log is."""
    return log.with_suffix(".run")


def write_run_file(
    log: Path, parameters: Mapping[str, Any], fault: str | None, fault_time: float | None
) -> None:
    """Write the controller's parameters, and the run's fault with its time in s."""
    document = {
        "format": _FORMAT,
        "log_bytes": log.stat().st_size,
        "fault": fault and {"time": float(fault_time or 0), "text": fault},
        "parameters": dict(parameters),
    }
    text = yaml.safe_dump(document, default_flow_style=None, sort_keys=False)
    run_file_of(log).write_text(text, encoding="utf-8")


def with_run_file(log: Log, path: Path) -> Log:
    """Return the log from `path`, with the parameters and the fault of the file beside it."""
    if not path.is_file() or not (beside := run_file_of(path)).is_file():
        return log
    try:
        document = read_yaml(beside)
        if document["format"] != _FORMAT:
            raise InputError(f"it has format {document['format']}. Update qdob_ros.")
        if document["log_bytes"] != path.stat().st_size:
            raise InputError("it was written for another log.")
        parameters = {str(name): value for name, value in document["parameters"].items()}
        events = log.events
        if fault := document["fault"]:
            time = min(log.time[-1], max(0.0, float(fault["time"])))
            events += (Event(float(time), "fault", str(fault["text"])),)
    except (InputError, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        reason = error if isinstance(error, InputError) else "it is not one that qdob wrote."
        return replace(log, notes=(*log.notes, f"{beside.name} was not read, as {reason}"))
    return replace(log, parameters=parameters, events=events)
