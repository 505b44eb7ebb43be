"""Bags as rosbag2 and stock controllers leave them, serialised by `rosbags` and not by us."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import yaml
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.known_signals import JOINTS, error_at, reference_at

from qdob_ros.analysis.logs.parameter_text import format_parameters

STATE = "control_msgs/msg/JointTrajectoryControllerState"
JOINT_STATE = "sensor_msgs/msg/JointState"
TOPIC = "/arm_controller/controller_state"
EPOCH = 1_700_000_000 * 10**9
PERIOD = 2.0
TIME = np.arange(800) * 0.01

_POINTS = {
    "foxy": ["desired", "actual", "error"],
    "humble": ["reference", "feedback", "error", "output", "desired", "actual"],
    "jazzy": ["reference", "feedback", "error", "output"],
    "kilted": ["reference", "feedback", "error", "output"],
}


@cache
def types_of(layout):
    lines = ["std_msgs/Header header", "string[] joint_names"]
    lines += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in _POINTS[layout]]
    if layout != "foxy":
        lines += ["string[] multi_dof_joint_names"]
        kind = "trajectory_msgs/MultiDOFJointTrajectoryPoint"
        lines += [f"{kind} multi_dof_{name}" for name in _POINTS[layout]]
    lines += ["float64 speed_scaling_factor"] * (layout == "kilted")
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("\n".join(lines), STATE))
    return store


def _header(types, stamp):
    time = types["builtin_interfaces/msg/Time"](stamp // 10**9, stamp % 10**9)
    return types["std_msgs/msg/Header"](time, "")


def state_message(layout, stamp, joints, little_endian=True, speed=1.0, **points):
    """`points` gives the positions of each named point, and for `output` the efforts."""
    store, none = types_of(layout), np.zeros(0)
    zero = store.types["builtin_interfaces/msg/Duration"](0, 0)
    fields = {"header": _header(store.types, stamp), "joint_names": list(joints)}
    for name in _POINTS[layout]:
        values = np.array(points.get(name, none), dtype=float)
        arrays = (none, none, none, values) if name == "output" else (values, values, none, none)
        fields[name] = store.types["trajectory_msgs/msg/JointTrajectoryPoint"](*arrays, zero)
        if layout != "foxy":
            multi_dof = store.types["trajectory_msgs/msg/MultiDOFJointTrajectoryPoint"]
            fields |= {
                f"multi_dof_{name}": multi_dof([], [], [], zero),
                "multi_dof_joint_names": [],
            }
    fields |= {"speed_scaling_factor": speed} if layout == "kilted" else {}
    message = store.types[STATE](**fields)
    return bytes(store.serialize_cdr(message, STATE, little_endian=little_endian))


def joint_state_message(stamp, joints, position):
    store, unknown = types_of("jazzy"), np.full(len(joints), np.nan)
    header = _header(store.types, stamp)
    message = store.types[JOINT_STATE](header, list(joints), np.array(position), unknown, unknown)
    return bytes(store.serialize_cdr(message, JOINT_STATE))


def stamp_of(time):
    return EPOCH + round(time * 1e9)


@cache
def known_messages(layout="jazzy", topic=TOPIC, former_names=False, joints=JOINTS):
    """Return (topic, type, stamp, data) for the known error at `TIME`. The effort is 3 × error."""
    names = ("desired", "actual") if former_names or layout == "foxy" else ("reference", "feedback")
    messages = []
    for time, q, e in zip(TIME, reference_at(TIME, PERIOD), error_at(TIME, PERIOD), strict=True):
        points = {names[0]: q, names[1]: q - e, "error": e, "output": 3 * e}
        data = state_message(layout, stamp_of(time), joints, **points)
        messages.append((topic, STATE, stamp_of(time), data))
    return tuple(messages)


def status_message(node, text, level=0, stamp=EPOCH, **values):
    store, kind = types_of("jazzy"), "diagnostic_msgs/msg/Diagnostic"
    pairs = [store.types["diagnostic_msgs/msg/KeyValue"](*pair) for pair in values.items()]
    status = store.types[f"{kind}Status"](level, node, text, "", pairs)
    message = store.types[f"{kind}Array"](_header(store.types, stamp), [status])
    return bytes(store.serialize_cdr(message, f"{kind}Array"))


def context_messages(count=None):
    """Return our controller's states, and what it and the logger say beside them early on."""
    store, node = types_of("jazzy"), "/qdob_controller"
    text, statuses = "std_msgs/msg/String", "diagnostic_msgs/msg/DiagnosticArray"

    def parameters(kp):
        message = store.types[text](format_parameters({"gains.elbow.kp": kp}))
        return "/qdob_logger/parameters", text, bytes(store.serialize_cdr(message, text))

    def estimate(time):
        header = _header(store.types, stamp_of(time))
        none, effort = np.zeros(0), np.array([time, 2.0])
        message = store.types[JOINT_STATE](header, list(JOINTS), none, none, effort)
        return f"{node}/disturbance", JOINT_STATE, bytes(store.serialize_cdr(message, JOINT_STATE))

    move = status_message(node, "move 3", stamp=stamp_of(0.02), move="3", phase="started")
    cause = {"fault_code": "ringing", "fault_joint": "elbow", "fault_frequency": "12.5"}
    fault = status_message(
        node, "Fault: It broke.", 2, latency_median_ms="1.5", latency_max_ms="3", **cause
    )
    timed = [
        (0.0, parameters(1.0)),
        (0.03, (f"{node}/move", statuses, move)),
        (0.05, parameters(2.0)),
        (0.06, estimate(0.06)),
        (0.08, ("/diagnostics", statuses, fault)),
        (0.09, ("/diagnostics", statuses, fault)),
    ]
    states = known_messages(topic=f"{node}/controller_state")[:count]
    return (*states, *((topic, kind, stamp_of(time), data) for time, (topic, kind, data) in timed))


def write_bag(folder, messages, layout="jazzy", storage="MCAP", compression="NONE"):
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, kind, stamp, data in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types_of(layout))
            writer.write(connections[topic], stamp, data)
    return folder


def write_mcap(path, messages, compression="NONE", definition="", **options):
    """Write one file with the reference implementation of MCAP."""
    with path.open("wb") as file:
        writer = McapWriter(file, compression=CompressionType[compression], **options)
        writer.start("ros2")
        definition = definition or types_of("jazzy").generate_msgdef(STATE, ros_version=2)[0]
        schema = writer.register_schema(STATE, "ros2msg", definition.encode())
        channel = writer.register_channel(TOPIC, "cdr", schema)
        for _, _, stamp, data in messages:
            writer.add_message(channel, stamp, data, stamp)
        writer.finish()
    return path


def open_humble_database(path, journal="MEMORY"):
    """Return a database with Humble's tables, which hold no message definitions."""
    database = sqlite3.connect(path)
    database.executescript(f"""
        PRAGMA journal_mode = {journal}; PRAGMA synchronous = OFF;
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                            serialization_format TEXT, offered_qos_profiles TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                              data BLOB);
        CREATE INDEX timestamp_idx ON messages (timestamp ASC);
    """)
    return database


def insert(database, messages):
    numbers = {}
    for topic, kind, stamp, data in messages:
        if topic not in numbers:
            row = database.execute(
                "INSERT INTO topics VALUES (NULL, ?, ?, 'cdr', '')", (topic, kind)
            )
            numbers[topic] = row.lastrowid
        database.execute(
            "INSERT INTO messages VALUES (NULL, ?, ?, ?)", (numbers[topic], stamp, data)
        )
    database.commit()


def write_humble_bag(folder, *parts, version=5):
    """Write one database for each of `parts`, as a recorder that splits does."""
    folder.mkdir()
    names = [f"{folder.name}_{index}.db3" for index in range(len(parts))]
    for name, messages in zip(names, parts, strict=True):
        with closing(open_humble_database(folder / name)) as database:
            insert(database, messages)
    information = {
        "version": version,
        "storage_identifier": "sqlite3",
        "relative_file_paths": names,
    }
    (folder / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": information}))
    return folder
