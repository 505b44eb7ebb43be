"""Writes a rosbag2 in MCAP that is readable up to its last flush, whatever happens next."""

from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, cast

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from qdob_ros.errors import QdobError

_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    QosLiveliness.AUTOMATIC,
    _NEVER,
    avoid_ros_namespace_conventions=False,
)


class RecordingError(QdobError):
    """The bag cannot be written, or not any more. What was flushed before is still readable."""


class BagWriter:
    """A new bag. An existing folder is refused."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._connections: dict[str, Connection] = {}
        self._newest = 0
        try:
            # Version 9 writes QoS in a way that came only with Jazzy.
            self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
            # `rosbags` has no public flush, and holds a megabyte back: four seconds of a run.
            self._storage = cast(Any, self._writer.storage)
            self._index = _IndexOnDisk(folder)
            self._storage.chunks = self._index
        except (WriterError, OSError) as error:
            raise RecordingError(f"Cannot record to {folder}: {error}") from error

    def add_topic(self, name: str, type_name: str, definition: str, latched: bool = False) -> None:
        """Declare a topic. `definition` is the message's text, followed by those that it uses."""
        types = get_typestore(Stores.EMPTY)
        types.register(get_types_from_msg(definition, type_name))
        self._connections[name] = self._writer.add_connection(
            name, type_name, typestore=types, offered_qos_profiles=[_LATCHED] if latched else []
        )

    def write(self, messages: list[tuple[int, str, bytes]]) -> None:
        """Append messages, each as time in ns, topic and serialised data."""
        try:
            for time, topic, data in sorted(messages, key=lambda message: message[0]):
                # Players expect time to go forward, and topics are not taken in at one instant.
                self._newest = max(self._newest, time)
                self._writer.write(self._connections[topic], self._newest, data)
        except OSError as error:
            raise self._give_up(error) from error

    def flush(self) -> None:
        """Hand what was written to the operating system, where it outlives this process."""
        try:
            if self._storage.chunk.msgs:
                self._storage.close_chunk()
            self._storage.bio.flush()
        except OSError as error:
            raise self._give_up(error) from error

    def close(self) -> None:
        """Write the index and the metadata."""
        try:
            self._writer.close()
        except OSError as error:
            raise self._give_up(error) from error
        self._index.close()

    def _give_up(self, error: OSError) -> RecordingError:
        for file in (self._storage.bio, self._index):
            with suppress(OSError):
                file.close()
        return RecordingError(
            f"Recording to {self._folder} has stopped: {error.strerror or error}. What was "
            "recorded so far is readable. Free some space and restart the logger."
        )


class _IndexOnDisk:
    """Stands in for the writer's list of chunk records, which would grow with every flush."""

    def __init__(self, folder: Path) -> None:
        self._file = TemporaryFile(dir=folder)  # noqa: SIM115
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def append(self, record: BytesIO) -> None:
        self._file.write(record.tell().to_bytes(4, "little") + record.getvalue())
        self._count += 1

    def __iter__(self) -> Iterator[BytesIO]:
        self._file.seek(0)
        for _ in range(self._count):
            record = BytesIO()
            record.write(self._file.read(int.from_bytes(self._file.read(4), "little")))
            yield record

    def close(self) -> None:
        self._file.close()
