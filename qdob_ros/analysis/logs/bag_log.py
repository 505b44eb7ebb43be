"""Reads a log from a bag, in one pass: picks the topic, and finds what belongs to it."""

from functools import partial
from pathlib import Path

from qdob_ros.analysis.logs.bag_context import ContextReader
from qdob_ros.analysis.logs.bag_files import read_messages
from qdob_ros.analysis.logs.bag_track import Track
from qdob_ros.analysis.logs.definitions import CONTROLLER_STATE_TYPE, JOINT_STATE_TYPE
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.logs.storage import Sink, Topic
from qdob_ros.errors import InputError

_USABLE = (CONTROLLER_STATE_TYPE, JOINT_STATE_TYPE)


def read_bag(path: Path, topic: str | None) -> Log:
    """Return the log on `topic`, or on the bag's only controller state or joint state topic."""
    reading = _Reading(str(path), topic and "/" + topic.lstrip("/"))
    notes = read_messages(path, reading.route)
    track = reading.chosen_track(notes)
    return track.log(notes, partial(reading.beside.context, track.topic.name, notes=notes))


class _Reading:
    def __init__(self, source: str, wanted: str | None) -> None:
        self._source = source
        self._wanted = wanted
        self._seen: dict[str, str] = {}
        self._tracks: dict[str, Track] = {}
        self.beside = ContextReader()
        self._has_controller_state = False

    def route(self, topic: Topic) -> Sink | None:
        name = "/" + topic.name.lstrip("/")
        self._seen[name] = topic.type_name
        if sink := self.beside.sink(name, topic.type_name):
            return sink
        if topic.type_name not in _USABLE or self._wanted not in (None, name):
            return None
        if name not in self._tracks:
            named = Topic(name, topic.type_name, topic.definition)
            self._tracks[name] = Track(named, f"{self._source}, topic {name}")
        track = self._tracks[name]

        def add_controller_state(recorded: int, data: bytes) -> None:
            self._has_controller_state = True
            track.add(recorded, data)

        def add_joint_state(recorded: int, data: bytes) -> None:
            if not self._has_controller_state:
                track.add(recorded, data)

        return add_joint_state if topic.type_name == JOINT_STATE_TYPE else add_controller_state

    def chosen_track(self, notes: list[str]) -> Track:
        kind = CONTROLLER_STATE_TYPE if self._has_controller_state else JOINT_STATE_TYPE
        names = {n for n, x in self._tracks.items() if x.count and x.topic.type_name == kind}
        # Humble's joint_trajectory_controller sends the same data on both.
        names -= {name.removesuffix("controller_state") + "state" for name in names}
        if len(names) == 1:
            return self._tracks[names.pop()]
        if names:
            raise InputError(
                f"{self._source} has several topics to analyse: {', '.join(sorted(names))}. "
                "Choose one with --topic."
            )
        usable = sorted(name for name, kind in self._seen.items() if kind in _USABLE)
        if self._wanted and self._wanted not in usable and usable:
            raise InputError(
                f"{self._source} has no controller states or joint states on {self._wanted}. "
                f"Give --topic one of {', '.join(usable)}."
            )
        others = ", ".join(sorted(self._seen)[:8])
        detail = f"its topics are {others}" if others else "it is empty"
        damage = ", and it is cut short" if any("cut short" in note for note in notes) else ""
        raise InputError(
            f"{self._source} holds no JointTrajectoryControllerState or JointState message: "
            f"{detail}{damage}."
        )
