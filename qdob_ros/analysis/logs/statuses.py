"""What our nodes say on /diagnostics and on `~/move`, from the serialised messages."""

from typing import NamedTuple

from qdob_ros.analysis.logs.definitions import DIAGNOSTICS_TYPE, deserialized

_ERROR = 2  # the level of a DiagnosticStatus


class Status(NamedTuple):
    """One DiagnosticStatus."""

    node: str
    stamp_ns: int
    is_error: bool
    message: str
    values: dict[str, str]


def statuses_in(data: bytes) -> list[Status]:
    """Return those of a DiagnosticArray, or none if it is damaged."""
    if (message := deserialized(data, DIAGNOSTICS_TYPE)) is None:
        return []
    stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
    return [
        Status(x.name, stamp, x.level == _ERROR, x.message, {p.key: p.value for p in x.values})
        for x in message.status
    ]


class FaultOnsets:
    """Tells a new fault from the same one, which a node reports for as long as it lasts."""

    def __init__(self, *nodes: str) -> None:
        self._failing = dict.fromkeys(nodes, False)

    def new_fault(self, status: Status) -> str | None:
        """Return the fault's message, if `status` is the first to report it."""
        if status.node not in self._failing:
            return None
        was_failing, self._failing[status.node] = self._failing[status.node], status.is_error
        return status.message.removeprefix("Fault: ") if status.is_error > was_failing else None
