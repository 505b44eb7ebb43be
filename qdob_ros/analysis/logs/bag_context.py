"""What a bag holds beside the samples: parameters, faults, moves, latency and the estimate."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from qdob_ros.analysis.logs.decoding import Decoder
from qdob_ros.analysis.logs.definitions import (
    DIAGNOSTICS_TYPE,
    JOINT_STATE_TYPE,
    STRING_TYPE,
    deserialized,
)
from qdob_ros.analysis.logs.joint_samples import Clock
from qdob_ros.analysis.logs.log import Event, Signal
from qdob_ros.analysis.logs.parameter_text import change_event, parse_parameters
from qdob_ros.analysis.logs.repair import Context
from qdob_ros.analysis.logs.statuses import FaultOnsets, statuses_in
from qdob_ros.analysis.logs.storage import Sink, unpacked
from qdob_ros.faults import stored_cause
from qdob_ros.names import DIAGNOSTICS, DISTURBANCE, GUARD, LEARNERS, LOGGED_PARAMETERS

_MOST_ESTIMATES = 60_000  # messages; they are only drawn, and a plot shows no more
_TYPES = {
    f"/{LOGGED_PARAMETERS}": STRING_TYPE,
    **{f"/{node}/move": DIAGNOSTICS_TYPE for node in LEARNERS},
    DIAGNOSTICS: DIAGNOSTICS_TYPE,
}


class _Thinned:
    """Evenly spaced messages of a topic, however many come."""

    def __init__(self) -> None:
        self.messages: list[bytes] = []
        self._stride, self._count = 1, 0

    def add(self, _: int, data: bytes) -> None:
        if self._count % self._stride == 0:
            self.messages.append(unpacked(data))
            if len(self.messages) == _MOST_ESTIMATES:
                self.messages, self._stride = self.messages[::2], 2 * self._stride
        self._count += 1


class ContextReader:
    """Keeps the messages of every controller in a bag, as it is not yet known which is wanted."""

    def __init__(self) -> None:
        self._messages: dict[str, list[tuple[int, bytes]]] = {}
        self._estimates: dict[str, _Thinned] = {}

    def sink(self, topic: str, type_name: str) -> Sink | None:
        """Return where the messages of a topic go, or None if it is none of these."""
        if topic.endswith(f"/{DISTURBANCE}") and type_name == JOINT_STATE_TYPE:
            return self._estimates.setdefault(topic, _Thinned()).add
        if not any(topic.endswith(end) and type_name == kind for end, kind in _TYPES.items()):
            return None
        messages = self._messages.setdefault(topic, [])

        def add(recorded: int, data: bytes) -> None:
            # All drivers of a robot report on /diagnostics, and some do so on every sample.
            if b"qdob_" in (data := unpacked(data)):
                messages.append((recorded, data))

        return add

    def context(
        self, topic: str, joints: tuple[str, ...], clock: Clock, notes: list[str]
    ) -> Context:
        """Return what belongs to the controller that published `topic`."""
        node = topic.removesuffix("/controller_state")
        if (name := node.rpartition("/")[2]) not in LEARNERS:
            return Context()
        namespace = node.removesuffix(name)
        parameters, changes = self._parameters(namespace, clock, notes)
        faults, latency = self._diagnostics(node, namespace + GUARD, clock)
        return Context(
            parameters,
            events=[*changes, *faults, *self._moves(node, clock)],
            disturbance=self._disturbance(namespace, joints, clock),
            latency=latency,
        )

    def _read(self, topic: str, clock: Clock) -> Iterator[tuple[float, bytes]]:
        """Yield the time in s and the data of each message, in the order of recording."""
        messages = sorted(self._messages.get(topic, []), key=lambda message: message[0])
        times = clock.of_recording([recorded for recorded, _ in messages]) if messages else ()
        for time, (_, data) in zip(times, messages, strict=True):
            yield float(time), data

    def _parameters(
        self, namespace: str, clock: Clock, notes: list[str]
    ) -> tuple[dict[str, Any], list[Event]]:
        history = [
            (time, values)
            for time, data in self._read(namespace + LOGGED_PARAMETERS, clock)
            if (text := deserialized(data, STRING_TYPE)) and (values := parse_parameters(text.data))
        ]
        changes = [
            event
            for (_, old), (time, new) in pairwise(history)
            if (event := change_event(time, old, new))
        ]
        if changes:
            names = ", ".join(sorted({name for event in changes for name in event.subjects}))
            notes.append(
                f"Parameters changed during the recording: {names}. The last values count."
            )
        return history[-1][1] if history else {}, changes

    def _diagnostics(
        self, node: str, guard: str, clock: Clock
    ) -> tuple[list[Event], Signal | None]:
        faults, latencies = [], []
        onsets = FaultOnsets(node, guard)
        for time, data in self._read(DIAGNOSTICS, clock):
            for status in statuses_in(data):
                if text := onsets.new_fault(status):
                    faults.append(Event(time, "fault", text, cause=stored_cause(status.values)))
                if status.node == node:
                    with suppress(KeyError, ValueError):
                        both = (status.values[f"latency_{each}_ms"] for each in ("median", "max"))
                        latencies.append((time, *(1e-3 * float(each) for each in both)))
        table = np.array(latencies)
        return faults, Signal(table[:, 0], table[:, 1:]) if latencies else None

    def _moves(self, node: str, clock: Clock) -> Iterator[Event]:
        for _, data in self._read(f"{node}/move", clock):
            for status in statuses_in(data):
                if status.values.get("phase") == "started":
                    time = float(clock.of_stamps(np.array([status.stamp_ns]))[0])
                    yield Event(time, "move", status.message, (status.values.get("move", ""),))

    def _disturbance(self, namespace: str, joints: tuple[str, ...], clock: Clock) -> Signal | None:
        messages = self._estimates.get(namespace + DISTURBANCE, _Thinned()).messages
        decoded = Decoder(JOINT_STATE_TYPE, "", {"estimate": ("effort",)}).decode(messages)
        if not (groups := [samples for samples in decoded if samples.joints == joints]):
            return None
        time = clock.of_stamps(np.concatenate([samples.stamps for samples in groups]))
        return Signal(time, np.concatenate([samples.signals["estimate"] for samples in groups]))
