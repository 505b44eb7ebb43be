"""The file beside a simulated run's CSV log. It has all else, so the log keeps its columns."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qdob_ros.analysis.logs.log import Event, Log, Signal
from qdob_ros.analysis.logs.repair import within
from qdob_ros.errors import InputError
from qdob_ros.faults import cause_fields, stored_cause
from qdob_ros.parameters.yaml_file import read_text

_FORMAT = 1
_ESTIMATES = 24_000  # values; 8 s of six joints at 500 Hz, which is what a report draws
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


def run_file_of(log: Path) -> Path:
    """Return where the file of a log is."""
    return log.resolve().with_suffix(".run")


def write_run_file(
    log: Path,
    parameters: Mapping[str, Any],
    fault: Event | None,
    disturbance: Signal,
    speed: Signal | None = None,
) -> None:
    """Write the parameters, the fault, the speed factor, and the estimate up to any fault."""
    rows = np.column_stack([disturbance.time, disturbance.values])
    rows = rows[np.isfinite(rows).all(axis=1) & (rows[:, 0] <= (fault.time if fault else np.inf))]
    document = {
        "format": _FORMAT,
        "log_bytes": log.stat().st_size,
        "fault": fault and {"time": fault.time, "text": fault.text, **cause_fields(fault.cause)},
        "parameters": dict(parameters),
        "disturbance": rows[-_ESTIMATES // disturbance.values.shape[1] :].round(7).tolist(),
        "speed": np.column_stack([speed.time, speed.values]).tolist() if speed else [],
    }
    run_file_of(log).write_text(json.dumps(document), encoding="utf-8")


def with_run_file(log: Log, path: Path) -> Log:
    """Return the log from `path`, with what the file beside it adds."""
    if not path.is_file() or not (beside := run_file_of(path)).is_file():
        return log
    try:
        return _completed(log, json.loads(read_text(beside)), path.stat().st_size)
    except (InputError, *_DAMAGE) as error:
        reason = error if isinstance(error, InputError) else "it is not one that qdob wrote."
        return replace(log, notes=(*log.notes, f"{beside.name} was not read, as {reason}"))


def _completed(log: Log, document: Any, size: int) -> Log:
    if document["format"] != _FORMAT:
        raise InputError(f"it has format {document['format']}. Update qdob_ros.")
    if document["log_bytes"] != size:
        raise InputError("it was written for another log.")
    events = log.events
    if fault := document["fault"]:
        time = min(float(log.time[-1]), max(0.0, float(fault["time"])))
        events += (Event(time, "fault", str(fault["text"]), cause=stored_cause(fault)),)
    rows = np.array(document["disturbance"], float).reshape(-1, 1 + len(log.joints))
    disturbance = within(Signal(rows[:, 0], rows[:, 1:]), log.time)
    parameters = dict(document["parameters"].items())
    rows = np.array(document.get("speed", []), float).reshape(-1, 2)
    speed = within(Signal(rows[:, 0], rows[:, 1:]), log.time)
    return replace(log, parameters=parameters, events=events, disturbance=disturbance, speed=speed)
