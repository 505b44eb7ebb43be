"""CPU time, endurance, the delay of a stop and a slow host, on the real ros2_control at 500 Hz.

    python benchmarks/ros2_control.py cpu|fast|endurance|stop|bin|busy|slowdown [--starts N]

It needs what `make test-ros` needs, and a quiet machine. The arm is that of those tests, with the
shipped tuning and motion.

cpu        Controller, guard and logger against those of the first release, in turns (4 minutes).
fast       A geared Panda, with its seven joints, at 1 kHz: CPU time and missed samples (2 minutes).
endurance  Ten minutes of motion with rosbag2 recording, and twenty changes by `ros2 param set`.
stop       How soon `~/stop` and a cancel act while the longest trajectory is being checked.
bin        That job of `jobs.py` through our action, on a geared UR5 (2 minutes).
busy       Starts without real-time permission beside two busy processes, which must throw no arm.
slowdown   Starts in which the nodes lose their priority to four busy processes, in mid-motion.
"""

import argparse
import os
import random
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import jobs
import new_arms
import numpy as np
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.action import ActionClient
from rclpy.serialization import serialize_message
from std_srvs.srv import Trigger
from support import real_stack
from support.real_arm import (
    EFFORT,
    FALLBACK,
    JOINTS,
    VELOCITY_LIMIT,
    RealArm,
    write_arm,
    write_config,
    write_geared_arm,
)
from support.real_goals import Goals
from support.ros_graph import RosGraph
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.arrays import Array
from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.nodes.common.inbox import Inbox, Queue
from qdob_ros.nodes.common.messages import to_nanoseconds, to_trajectory
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.program import Goal, parse_program
from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.processes import Processes
from qdob_ros.trajectory.checks import MAX_POINTS

RELEASE = "0705e5c"
NODES = ("controller", "guard", "logger")
SAMPLE_TIME = 0.002


@contextmanager
def prepared(changes: dict | None = None) -> Iterator[RealArm]:
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        hardware = real_stack.build_hardware(real_stack.ROOT / "build" / "test_hardware")
        variables = stack.enter_context(private_domain())
        os.environ.update(variables | real_stack.environment(folder, hardware))
        processes = stack.enter_context(Processes(folder / "logs", variables))
        write_arm(folder)
        write_config(folder, changes)
        arm = RealArm(stack.enter_context(RosGraph(processes)), folder)
        stack.callback(arm.close)
        yield arm


@contextmanager
def launched(*arguments: str, changes: dict | None = None) -> Iterator[RealArm]:
    with prepared(changes) as arm:
        arm.launch(*arguments)
        yield arm


def cpu_seconds(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def shares_of_a_core(arm: RealArm, source: Path, turn: int) -> dict[str, float] | None:
    """Run the nodes of the checkout `source` beside the running ros2_control."""
    file = arm.folder / "arm.yaml"
    started = {}
    for name, parameters in (
        ("guard", {"config": file}),
        ("logger", {"config": file, "output": arm.folder / f"report{turn}"}),
        ("motion", {"config": file, "motion": END_EFFECTOR_MOTION}),
        ("controller", {}),
    ):
        words = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        command = [
            "nice",
            "-n",
            "-15",
            "env",
            f"PYTHONPATH={source}:{os.environ['PYTHONPATH']}",
            sys.executable,
        ]
        command += [source / "scripts" / name, "--ros-args", *(words or ["--params-file", file])]
        started[name] = arm.ros.processes.start(name, command)
    arm.forget_statuses()
    arm.status(lambda status: float(status["rate_hz"]) > 0, state="holding", guard="watching")
    # The release leaves this switch to its user.
    if FALLBACK in arm.active():
        arm.switch([EFFORT], [FALLBACK])
    arm.run(1.0)
    arm.ros.call(Trigger, "/qdob_motion/start")
    arm.run(2.0)
    began, before = time.monotonic(), {name: cpu_seconds(started[name].pid) for name in NODES}
    arm.run(8.0)
    used = {name: cpu_seconds(started[name].pid) - before[name] for name in NODES}
    duration, status = time.monotonic() - began, arm.fresh_status()
    for process in started.values():
        process.send_signal(signal.SIGINT)
    arm.ros.spin_until(lambda: all(each.status is not None for each in started.values()))
    if status["state"] != "cycling":
        print(f"It ends here, as {source.name} was not cycling: {status['message']}", flush=True)
        return None
    return {name: seconds / duration for name, seconds in used.items()}


def cpu() -> None:
    # The release starves itself at real-time priority, so the nodes of both only get `nice`, and
    # more time before a stall is a fault.
    changes = {"require_guard": True, "state_timeout": 0.5, "guard_timeout": 0.1}
    with launched(changes=changes) as arm:
        for name in (*NODES, "motion"):
            os.kill(arm.pid(name), signal.SIGTERM)
        ended = re.compile("process has (finished|died)")
        # The spawner and start_arm have ended before these four.
        arm.ros.spin_until(lambda: len(ended.findall(arm.launched.output())) >= 6)
        release = arm.folder / "release"
        release.mkdir()
        archive = subprocess.check_output(["git", "-C", real_stack.ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        totals: dict[Path, list[float]] = {release: [], real_stack.ROOT: []}
        for turn, source in enumerate([release, real_stack.ROOT] * 5):
            if not (shares := shares_of_a_core(arm, source, turn)):
                break  # The fault has left the arm where the next turn cannot start.
            totals[source].append(sum(shares.values()))
            listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
            print(f"{RELEASE if source == release else 'present'}: {listed}", flush=True)
    if not all(totals.values()):
        raise SystemExit("This host is too busy for the comparison.")
    ratio = sum(totals[real_stack.ROOT]) / sum(totals[release][: len(totals[real_stack.ROOT])])
    print(f"CPU time against that of {RELEASE}: {ratio:.2f} (target: 0.6)")


def install(arm: RealArm, case: new_arms.Case, tuned: Path, pose: Array) -> None:
    """Have the real stack start with a geared arm at `pose`, under its tuned file."""
    ours = {"urdf": str(arm.folder / "arm.urdf"), "stop_service": "none", "qdob.compensate": True}
    write_geared_arm(arm.folder, case.urdf, load_config(tuned).joints, pose)
    (arm.folder / "arm.yaml").write_text(dump_config(load_config(tuned, ours)))
    shutil.copy(tuned.with_name("controllers.yaml"), arm.folder)


def bin_picking() -> None:
    case = new_arms.geared("ur5_robot")
    with prepared() as arm:
        files = new_arms.commission(case, arm.folder / "ur5", with_motion=False)
        cell = jobs.Cell(files.tuned.parent, 0.85)
        model, steps = cell.model, jobs.bin_picking(cell, np.random.default_rng(1))
        program = parse_program({"format": 1, "steps": steps}, model.joints, model)
        # The job needs 1.6 rad/s, which is above the cautious limit of `qdob init`.
        faster = {f"limits.{joint}.velocity": 2.0 for joint in model.joints}
        files.tuned.write_text(dump_config(load_config(files.tuned, faster)))
        install(arm, case, files.tuned, program.poses[0])
        arm.launch()
        arm.activate()
        goals, errors = Goals(arm, "qdob_controller", model.joints), []
        for goal in (step for step in program.steps[1:] if isinstance(step, Goal)):
            goals.run(goal, 0.4)
            errors.append(jobs.at_tool(model, goals.positions, goals.errors))
        goals.close()
        worse = 1e6 * np.reshape(errors, (-1, 2)).max(axis=1)
        print(f"µm RMS at the tool: {worse.round()}. {arm.fresh_status()['message']}")


def fast() -> None:
    case = replace(new_arms.geared("panda"), sample_time=0.001)
    with prepared() as arm:
        files = new_arms.commission(case, arm.folder / "panda")
        install(arm, case, files.tuned, case.motion)
        arm.launch(f"motion:={files.motion}")
        arm.activate()
        arm.trigger("/qdob_motion/start")
        arm.status(state="cycling")
        missed, began = int(arm.fresh_status()["missed_samples"]), time.monotonic()
        before = {name: cpu_seconds(arm.pid(name)) for name in NODES}
        arm.run(60.0)
        status, duration = arm.fresh_status(), time.monotonic() - began
        for name in NODES:
            print(f"{name}: {(cpu_seconds(arm.pid(name)) - before[name]) / duration:.0%} of a core")
        share = (int(status["missed_samples"]) - missed) * case.sample_time / duration
        gaps = np.diff(arm.trace(-duration).time) / case.sample_time
        print(
            f"{share:.2%} of the samples were missed, and ros2_control itself left out "
            f"{(gaps.round() - 1).clip(0).mean():.2%}. {status['message']}"
        )


def endurance() -> None:
    with launched("record:=true") as arm:
        arm.activate()
        arm.start_motion()
        end = time.monotonic() + 600
        for change in range(20):
            kp = 14.59 * (0.9, 1.0)[change % 2]
            words = ["ros2", "param", "set", "--no-daemon", "--spin-time", "5"]
            words += ["/qdob_controller", "gains.joint2.kp", f"{kp:.2f}"]
            setting = arm.ros.processes.start("set", words)
            arm.run((end - time.monotonic()) / (20 - change))
            status = arm.fresh_status()
            print(f"{setting.output().strip()}: {status['message']}", flush=True)
            if status["fault"] or "successful" not in setting.output():
                raise SystemExit(f"The run has failed at change {change + 1}.")
        trace = arm.end()
        print(
            f"No fault. {status['missed_samples']} of {len(trace.time)} "
            f"samples were missed. The top speed was {trace.speed:.2f} rad/s. The longest stall "
            f"of ros2_control itself was {1e3 * np.diff(trace.time).max():.0f} ms."
        )


def verdicts(status: dict[str, str]) -> tuple[str, str]:
    return status["accepted_trajectories"], status["refused_trajectories"]


def samples_until_braking(reports: Queue, asked_ns: int) -> int:
    """Return how many states after `asked_ns` were still answered at the goal's steady speed."""
    states = [message for message, _ in iter(reports.take, None)]
    stamps = np.array([to_nanoseconds(state.header.stamp) for state in states])
    speeds = np.array([state.reference.velocities[0] for state in states])
    steady = speeds[stamps < asked_ns][-1]
    braking = stamps[(stamps > asked_ns) & (speeds < steady - 1e-9)][0]
    return int((braking - asked_ns) / 1e9 / SAMPLE_TIME)


def stop() -> None:
    with launched() as arm:
        ros = arm.ros
        arm.activate()
        client = ActionClient(
            ros.node, FollowJointTrajectory, "/qdob_controller/follow_joint_trajectory"
        )
        ros.spin_until(client.server_is_ready)
        publisher = ros.publisher(JointTrajectory, "/qdob_controller/joint_trajectory", 1)
        reports = Inbox(ros.node, "reports").queue(
            JointTrajectoryControllerState, "/qdob_controller/controller_state", 1000
        )
        stopper = ros.node.create_client(Trigger, "/qdob_controller/stop")
        ros.spin_until(stopper.service_is_ready)

        def trajectory(duration: float, travel: Array) -> JointTrajectory:
            times = np.linspace(0, duration, len(travel))
            positions = arm.trace(-0.01).position[-1] + np.outer(travel, np.eye(len(JOINTS))[0])
            return to_trajectory(Waypoints(tuple(JOINTS), times, positions))

        longest = serialize_message(trajectory(20, np.sin(np.linspace(0, np.pi, MAX_POINTS)) ** 2))
        for way in ("~/stop", "cancel"):
            samples = []
            for _ in range(10):
                creeping = trajectory(20, np.array([0, 0.1]))
                goal = client.send_goal_async(FollowJointTrajectory.Goal(trajectory=creeping))
                ros.spin_until(goal.done)
                arm.run(0.7)
                before = arm.fresh_status()
                publisher.publish(longest)
                arm.run(0.2)
                asked_ns = time.time_ns()
                if way == "cancel":
                    goal.result().cancel_goal_async()
                else:
                    stopper.call_async(Trigger.Request())
                arm.run(0.2)
                count = samples_until_braking(reports, asked_ns)
                arm.trigger("/qdob_controller/stop")
                after = arm.status(lambda now, then=before: verdicts(now) != verdicts(then))
                if after["fault"]:
                    raise SystemExit(f"A fault came: {after['fault']}")
                if verdicts(after)[0] != verdicts(before)[0]:
                    raise SystemExit("The check had ended before the stop.")
                samples.append(count)
            print(
                f"{way}, {len(samples)} times: from the request until the reference brakes, a "
                f"median of {statistics.median(samples):g} samples, and at most {max(samples)} "
                "(target: 3)"
            )


def busy_start(arm: RealArm) -> str:
    arm.keep_host_busy(2)
    arm.launch_without_real_time()
    if not arm.transition("activate"):
        return "refused"
    arm.ros.call(Trigger, "/qdob_motion/start")
    arm.run(4.0)
    return "faulted" if arm.fresh_status()["fault"] else "ran"


def slowing_start(arm: RealArm) -> str:
    arm.launch()
    if not arm.transition("activate"):
        return "refused"
    arm.ros.call(Trigger, "/qdob_motion/start")
    arm.run(random.uniform(2.0, 4.0))
    arm.keep_host_busy(4)
    arm.take_priority("controller", "guard")
    arm.run(4.0)
    return "faulted" if arm.fresh_status()["fault"] else "ran"


def starts(start: Callable[[RealArm], str], count: int) -> None:
    """Judge each launch by its top speed, from the drives' enabling to the end of the shutdown."""
    outcomes, speeds = [], []
    for number in range(1, count + 1):
        with prepared() as arm:
            outcomes.append(start(arm))
            status = arm.fresh_status()
            speeds.append(arm.end().speed)
        print(
            f"{number}: {outcomes[-1]}, top speed {speeds[-1]:.2f} rad/s, holder "
            f"{status['holder']}. {status['fault'] or status['last_warning']}",
            flush=True,
        )
    counts = ", ".join(f"{times} {outcome}" for outcome, times in Counter(outcomes).items())
    thrown = sum(speed > VELOCITY_LIMIT for speed in speeds)
    print(f"{counts}. Top speed {max(speeds):.2f} rad/s; {thrown} above {VELOCITY_LIMIT:g} rad/s.")
    if thrown:
        raise SystemExit(1)


def main() -> None:
    runs: dict[str, Callable[[], None]] = {
        "cpu": cpu,
        "fast": fast,
        "endurance": endurance,
        "stop": stop,
        "bin": bin_picking,
        "busy": lambda: starts(busy_start, options.starts),
        "slowdown": lambda: starts(slowing_start, options.starts),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=runs)
    parser.add_argument("--starts", type=int, default=20, help="for busy and slowdown")
    options = parser.parse_args()
    if missing := real_stack.missing():
        raise SystemExit(f"This needs a sourced ROS 2. Missing: {', '.join(missing)}.")
    runs[options.what]()


if __name__ == "__main__":
    main()
