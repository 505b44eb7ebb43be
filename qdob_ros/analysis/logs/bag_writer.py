"""Writes a rosbag2 in MCAP that is readable up to its last flush, whatever happens next."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import CompressionType, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from qdob_ros.errors import QdobError

_METADATA_VERSION = 8  # version 9 writes QoS in a way that Humble cannot read
_LATCHED = {
    "history": 1,  # keep last
    "depth": 1,
    "reliability": 1,  # reliable
    "durability": 1,  # transient local
    "liveliness": 1,  # automatic
    "deadline": {"sec": 0, "nsec": 0},
    "lifespan": {"sec": 0, "nsec": 0},
    "liveliness_lease_duration": {"sec": 0, "nsec": 0},
    "avoid_ros_namespace_conventions": False,
}


class RecordingError(QdobError):
    """The bag cannot be written, or not any more. What was flushed before is still readable."""


class BagWriter:
    """A new bag. An existing folder is refused."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"{folder.name}.mcap"
        self._channels: dict[str, int] = {}
        self._topics: dict[str, dict[str, Any]] = {}
        self._oldest = self._newest = 0
        try:
            folder.mkdir(parents=True)
            self._file = self._path.open("wb")
        except OSError as error:
            raise RecordingError(f"Cannot record to {folder}: {error}") from error
        self._writer = Writer(self._file, compression=CompressionType.NONE)
        self._writer.start("ros2")

    def add_topic(self, name: str, type_name: str, definition: str, latched: bool = False) -> None:
        """Declare a topic. `definition` is the message's text, followed by those that it uses."""
        types = get_typestore(Stores.EMPTY)
        types.register(get_types_from_msg(definition, type_name))
        qos = {"offered_qos_profiles": yaml.safe_dump([_LATCHED]) if latched else ""}
        schema = self._writer.register_schema(type_name, "ros2msg", definition.encode())
        self._channels[name] = self._writer.register_channel(name, "cdr", schema, qos)
        description = {
            "name": name,
            "type": type_name,
            "serialization_format": "cdr",
            "type_description_hash": types.hash_rihs01(type_name),
        }
        self._topics[name] = {"topic_metadata": description | qos, "message_count": 0}

    def write(self, messages: list[tuple[int, str, bytes]]) -> None:
        """Append messages, each as time in ns, topic and serialised data."""
        with self._stopping_on_error():
            for time, topic, data in sorted(messages, key=lambda message: message[0]):
                # Players expect time to go forward, and topics are not taken in at one instant.
                self._oldest, self._newest = self._oldest or time, max(self._newest, time)
                self._writer.add_message(self._channels[topic], self._newest, data, self._newest)
                self._topics[topic]["message_count"] += 1

    def flush(self) -> None:
        """Hand what was written to the operating system, where it outlives this process."""
        with self._stopping_on_error():
            self._writer.flush()

    def close(self) -> None:
        """Write the index and the metadata."""
        metadata = self._metadata()
        with self._stopping_on_error():
            self._writer.flush()
            self._writer.add_metadata("rosbag2", {"serialized_metadata": yaml.safe_dump(metadata)})
            self._writer.finish()
            self._file.close()
            # A full disk must not leave half of a metadata.yaml.
            draft = self._path.with_name("metadata.yaml.tmp")
            draft.write_text(yaml.safe_dump({"rosbag2_bagfile_information": metadata}))
            draft.replace(draft.with_suffix(""))

    def _metadata(self) -> dict[str, Any]:
        def extent() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": self._oldest},
                "duration": {"nanoseconds": self._newest - self._oldest},
                "message_count": sum(topic["message_count"] for topic in self._topics.values()),
            }

        return {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            "relative_file_paths": [self._path.name],
            "files": [{"path": self._path.name, **extent()}],
            "topics_with_message_count": list(self._topics.values()),
            "compression_format": "",
            "compression_mode": "",
            "custom_data": None,
            "ros_distro": "",
            **extent(),
        }

    @contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with suppress(OSError):
                self._file.close()
            raise RecordingError(
                f"Recording to {self._path.parent} has stopped: {error.strerror or error}. What "
                "was recorded so far is readable. Free some space and restart the logger."
            ) from error
