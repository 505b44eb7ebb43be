"""Decodes the messages of one topic of a bag as they come."""

from collections.abc import Callable

import numpy as np

from qdob_ros.analysis.logs.decoding import Decoder
from qdob_ros.analysis.logs.joint_samples import Clock, JointSamples
from qdob_ros.analysis.logs.log import Log, check_size
from qdob_ros.analysis.logs.repair import Context
from qdob_ros.analysis.logs.storage import Topic, unpacked
from qdob_ros.errors import InputError

_BATCH = 4096  # messages, a few MB; they share the cost of finding their shape


class Track:
    """The messages of one topic, decoded as they come."""

    def __init__(self, topic: Topic, source: str) -> None:
        self.topic = topic
        self.count = 0
        self._source = source
        self._decoder: Decoder | None = None
        self._waiting: list[bytes] = []
        self._recorded: list[int] = []
        self._samples = JointSamples(source)

    def add(self, recorded: int, data: bytes) -> None:
        self.count += 1
        self._waiting.append(unpacked(data))
        self._recorded.append(recorded)
        if len(self._waiting) == _BATCH:
            self._decode()

    def _decode(self) -> Decoder:
        if self._decoder is None:
            self._decoder = Decoder(self.topic.type_name, self.topic.definition)
        recorded = np.array([min(time, 2**63 - 1) for time in self._recorded], dtype=np.int64)
        for samples in self._decoder.decode(self._waiting):
            places = samples.indices + (self.count - len(self._waiting))
            self._samples.extend(places, recorded[samples.indices], samples)
            check_size(self.count, len(samples.joints), self._source)
        self._waiting, self._recorded = [], []
        return self._decoder

    def log(self, notes: list[str], context: Callable[[tuple[str, ...], Clock], Context]) -> Log:
        undecodable = self._decode().undecodable
        if not self._samples:
            raise InputError(
                f"{self._source}: no message can be read as a {self.topic.type_name} that has "
                "joint names and positions."
            )
        if undecodable:
            notes.append(f"{undecodable} messages are damaged or empty, and were left out.")
        return self._samples.log(notes, context)
