"""How `qdob analyze` compares with the first release, and with merely deserialising the bag.

    python benchmarks/analyze_speed.py [--minutes 60] [--csv]

The bag has the four streams that the logger records, for six joints at 500 Hz; an hour is 2.3 GB.
Each measurement is a process of its own, and counts CPU time, so other load matters little.
The analysis finds the period, uses the URDF and writes the whole report. Deserialising is held
to the one topic that the analysis needs, which makes it the stricter comparison.

With --csv it times a CSV log of the same motion instead, with each joint's reference, position and
effort; an hour is 0.4 GB. That is compared with the last commit that parsed CSV by itself.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from qdob_ros import names
from qdob_ros.analysis.logs.definitions import CONTROLLER_STATE_TYPE, JOINT_STATE_TYPE
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF

ROOT = Path(__file__).parents[1]
PERIOD, RATE, FUNDAMENTAL = 3.9973, 500, 1e-3
POINTS = ("reference", "feedback", "error", "output")
MARKS = np.arange(18.0).reshape(3, 6) + 0.123


def templates(store):
    """Return the type and a serialised message of each topic. `MARKS` shows where values go."""
    types, none, some = store.types, np.zeros(0), np.ones(6)
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), "")
    zero = types["builtin_interfaces/msg/Duration"](0, 0)
    point = types["trajectory_msgs/msg/JointTrajectoryPoint"]
    multi_dof = types["trajectory_msgs/msg/MultiDOFJointTrajectoryPoint"]([], [], [], zero)
    points = [point(mark, some, none, none, zero) for mark in MARKS]
    points.append(point(none, none, none, some, zero))
    joints = list(STAND_IN_JOINTS)
    layout = types["std_msgs/msg/MultiArrayLayout"]([], 0)
    messages = {
        names.CONTROLLER_STATE: types[CONTROLLER_STATE_TYPE](
            header, joints, *points, [], *[multi_dof] * 4
        ),
        names.JOINT_STATES: types[JOINT_STATE_TYPE](header, joints, some, some, some),
        names.DISTURBANCE: types[JOINT_STATE_TYPE](header, joints, none, none, some),
        names.COMMANDS: types["std_msgs/msg/Float64MultiArray"](layout, some),
    }
    return {
        topic: (message.__msgtype__, bytes(store.serialize_cdr(message, message.__msgtype__)))
        for topic, message in messages.items()
    }


def write_bag(folder, seconds):
    lines = ["std_msgs/Header header", "string[] joint_names"]
    lines += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in POINTS]
    lines += ["string[] multi_dof_joint_names"]
    lines += [f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{name}" for name in POINTS]
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("\n".join(lines), CONTROLLER_STATE_TYPE))
    random = np.random.default_rng(0)
    with Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP) as writer:
        (connection, state), *others = [
            (writer.add_connection(f"/{topic}", kind, typestore=store), data)
            for topic, (kind, data) in templates(store).items()
        ]
        for second in range(seconds):
            time = 1 + second + (np.arange(RATE) + random.uniform(-0.15, 0.15, RATE)) / RATE
            angle = 2 * np.pi / PERIOD * time[:, None] + np.arange(6)
            reference = 0.3 * np.sin(angle)
            error = FUNDAMENTAL * (np.cos(angle) + random.normal(0, 0.1, angle.shape))
            stamps = np.round(time * 1e9).astype(np.int64)
            table = np.tile(np.frombuffer(state, np.uint8), (RATE, 1))
            table[:, 4:12] = np.column_stack(np.divmod(stamps, 10**9)).astype("<i4").view(np.uint8)
            for mark, values in zip(MARKS, (reference, reference - error, error), strict=True):
                offset = state.index(mark.tobytes())
                table[:, offset : offset + 48] = values.view(np.uint8)
            for stamp, row in zip(stamps.tolist(), table, strict=True):
                writer.write(connection, stamp, row.tobytes())
                for other, data in others:
                    writer.write(other, stamp, data)


def write_csv(path, seconds):
    roles = ("reference", "position", "effort")
    headings = ["time", *(f"{joint}.{role}" for role in roles for joint in STAND_IN_JOINTS)]
    random = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        print(",".join(headings), file=file)
        for second in range(seconds):
            time = second + np.arange(RATE) / RATE
            angle = 2 * np.pi / PERIOD * time[:, None] + np.arange(6)
            reference = 0.3 * np.sin(angle)
            error = FUNDAMENTAL * (np.cos(angle) + random.normal(0, 0.1, angle.shape))
            table = np.column_stack([time, reference, reference - error, 5 * reference])
            np.savetxt(file, table, "%.9g", ",")


def deserialise(folder):
    with AnyReader([folder]) as reader:
        wanted = [x for x in reader.connections if x.msgtype == CONTROLLER_STATE_TYPE]
        for connection, _, data in reader.messages(wanted):
            reader.deserialize(data, connection.msgtype)


def unpack(commit, folder):
    """Unpack a commit from git, and return its folder."""
    (code := folder / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=code, check=True)
    return code


def measure(*words, code=ROOT):
    """Return the CPU seconds, the peak memory in MB and the output of a Python process."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, cwd=code) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, output


def analyse(bag, *more, code=ROOT):
    seconds, memory, output = measure("-m", "qdob_ros", "analyze", bag, "--json", *more, code=code)
    for joint in json.loads(output)["joints"].values():
        if abs(joint["harmonics"][0] / FUNDAMENTAL - 1) > 0.01:
            raise SystemExit(f"The analysis is wrong: {joint['harmonics'][0]} for {FUNDAMENTAL}.")
    return seconds, memory


def compare_csv(minutes):
    with tempfile.TemporaryDirectory() as name:
        write_csv(log := Path(name) / "log.csv", 60 * minutes)
        now, before = analyse(log), analyse(log, code=unpack("7379595", Path(name)))
    print(
        f"Now {now[0]:.1f} s and {now[1]:.0f} MB, before {before[0]:.1f} s and {before[1]:.0f} MB"
    )
    return [
        ("CPU time over that before", now[0] / before[0], 0.5),
        ("peak memory over that before", now[1] / before[1], 0.5),
    ]


def verdict(results):
    for subject, value, limit in results:
        print(f"{subject}: {value:.3g} (at most {limit}: {'met' if value <= limit else 'MISSED'})")
    return int(any(value > limit for _, value, limit in results))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=int, default=60, help="length of the long bag")
    parser.add_argument("--csv", action="store_true", help="time a CSV log instead")
    parser.add_argument("--deserialise", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.deserialise:
        deserialise(arguments.deserialise)
        return 0
    if arguments.csv:
        return verdict(compare_csv(arguments.minutes))
    with tempfile.TemporaryDirectory() as name:
        short, long = Path(name) / "short", Path(name) / "long"
        print("Writing the bags.", file=sys.stderr)
        write_bag(short, 6 * arguments.minutes)
        write_bag(long, 60 * arguments.minutes)
        report = ("--urdf", STAND_IN_URDF, "--out", Path(name) / "report")
        tenth, _ = analyse(short, *report)
        whole, memory = analyse(long, *report)
        page = (Path(name) / "report" / "report.html").stat().st_size / 1e6
        released = analyse(long, *report, code=unpack("0705e5c", Path(name)))[0]
        baseline, _, _ = measure(Path(__file__).resolve(), "--deserialise", long)
    print(f"CPU: analysis {whole:.1f} s, of a tenth {tenth:.1f} s, deserialising {baseline:.1f} s")
    results = [
        ("analysis over deserialising", whole / baseline, 1.5),
        ("analysis over that of the first release", whole / released, 1.5),
        ("report.html, MB", page, 10),
        ("peak memory, MB", memory, 1000),
        ("ten times the length over one", whole / tenth, 12),
    ]
    return verdict(results)


if __name__ == "__main__":
    raise SystemExit(main())
