"""Streams as MoveIt Servo sends them, and very long goals, into the real nodes over DDS.

    python benchmarks/streams.py [--seconds S] [--priority P]

Simulator, controller and guard are processes of their own, at 500 Hz on the wall clock, with the
shipped configuration. Run it on a quiet machine.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTrajectoryControllerState
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.arrays import Array
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.nodes.common.inbox import Inbox
from qdob_ros.nodes.common.messages import to_nanoseconds, to_trajectory
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.processes import Processes

CONFIG = shipped_file("yaskawa_microtech.yaml")
JOINTS = load_config(CONFIG).joints
PERIOD = 2.0  # s of the swing
WINDOW = 0.1  # s before and after the present, which is Servo's default


def swing(times: Array) -> tuple[Array, Array]:
    """Return positions and velocities: every joint goes out by 0.3 rad and back, from time 0."""
    rate = 2 * np.pi / PERIOD
    angle = rate * np.maximum(times, 0)[:, None] * np.ones(len(JOINTS))
    return 0.15 * (1 - np.cos(angle)), 0.15 * rate * np.sin(angle)


class Sender:
    """Drives the controller, and reads its reports only afterwards, to leave it the cores."""

    def __init__(self) -> None:
        self.node = node = rclpy.create_node("sender", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self.status: dict[str, str] = {}
        self.topic = node.create_publisher(JointTrajectory, "qdob_controller/joint_trajectory", 1)
        self.action = ActionClient(
            node, FollowJointTrajectory, "qdob_controller/follow_joint_trajectory"
        )
        self.starter = node.create_client(Trigger, "qdob_simulator/start")
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        inbox = Inbox(node, "inbox")
        self._states, self._clock_offset_ns = inbox.queue(JointState, "joint_states"), 0
        self.reports = inbox.queue(
            JointTrajectoryControllerState, "qdob_controller/controller_state", 100_000
        )

    def now_ns(self) -> int:
        """Return the time on the clock of the joint states."""
        if taken := self._states.take():
            state, info = taken
            self._clock_offset_ns = to_nanoseconds(state.header.stamp) - info["source_timestamp"]
        return time.time_ns() + self._clock_offset_ns

    def wait(self, condition: Callable[[], Any]) -> None:
        deadline = time.monotonic() + 120
        while not condition():
            if time.monotonic() > deadline:
                raise RuntimeError(f"the run is stuck: {self.status}")
            self._executor.spin_once(timeout_sec=0.05)

    def wait_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() >= end)

    def stream(self, rate: float, rolling: bool, seconds: float) -> int:
        """Send the swing in pieces, and return the stamp of its time 0 in ns."""
        began_ns = self.now_ns() + round(2e9 * WINDOW)
        ahead = np.arange(-WINDOW, WINDOW, 1 / rate) if rolling else np.array([1 / rate])
        message = to_trajectory(Waypoints(JOINTS, ahead - ahead[0] * rolling, *swing(ahead)))
        while (now := (self.now_ns() - began_ns) / 1e9) < seconds:
            if rolling:
                stamp = divmod(began_ns + round((now - WINDOW) * 1e9), 10**9)
                message.header.stamp.sec, message.header.stamp.nanosec = stamp
            for point, position, velocity in zip(message.points, *swing(now + ahead), strict=True):
                np.frombuffer(point.positions)[:] = position
                np.frombuffer(point.velocities)[:] = velocity
            self.topic.publish(message)
            time.sleep(-time.monotonic() % (1 / rate))
        return began_ns

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == "/qdob_controller":
                self.status = {it.key: it.value for it in status.values}


def whole(sender: Sender, seconds: float) -> int:
    """Send the swing as one trajectory, for comparison."""
    began_ns, times = sender.now_ns() + 300_000_000, np.linspace(0, seconds, round(50 * seconds))
    sender.topic.publish(to_trajectory(Waypoints(JOINTS, times, *swing(times)), began_ns))
    time.sleep(seconds + 0.3)
    return began_ns


def long_goal(sender: Sender, points: int) -> None:
    times = np.linspace(0, 100 * PERIOD, points)
    trajectory = to_trajectory(Waypoints(JOINTS, times, *swing(times)))
    answer = sender.action.send_goal_async(FollowJointTrajectory.Goal(trajectory=trajectory))
    sender.wait(answer.done)


def measure(processes: Processes, priority: int, drive: Callable[[Sender], int | None]) -> str:
    sender = Sender()
    processes.start_node("simulator", {"config": CONFIG, "autostart": False})
    processes.start_node("guard", {"config": CONFIG})
    overrides = {"require_guard": True, "initial_effort": "model", "realtime_priority": priority}
    processes.start_node("controller", overrides, file=CONFIG)
    sender.wait(lambda: sender.status.get("state") == "holding")
    sender.wait(lambda: sender.starter.service_is_ready() and sender.action.server_is_ready())
    sender.wait(sender.topic.get_subscription_count)
    sender.wait_for(1.0)
    sender.starter.call_async(Trigger.Request())
    sender.wait_for(1.5)
    missed = int(sender.status["missed_samples"])
    began_ns = drive(sender)
    ended_ns = sender.now_ns()
    sender.wait_for(1.2)
    status = sender.status
    result = (
        f"{status['accepted_trajectories']} taken, {status['refused_trajectories']} refused, "
        f"{int(status['missed_samples']) - missed} samples missed, guard {status['guard']}"
    )
    if began_ns:
        kind = JointTrajectoryControllerState
        reports = [
            deserialize_message(it[0], kind) for it in iter(sender.reports.take_packed, None)
        ]
        stamps = np.array([to_nanoseconds(it.header.stamp) for it in reports])
        during = (stamps > began_ns) & (stamps < ended_ns)
        meant = swing((stamps[during] - began_ns) / 1e9)[0]
        for name, field in (("reference", "reference"), ("arm", "feedback")):
            positions = np.array([getattr(it, field).positions for it in reports])[during]
            result += f", {name} off by {1e3 * np.sqrt(np.mean((positions - meant) ** 2)):.2f} mrad"
    return f"{result}. {status['fault']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=4 * PERIOD, help="a multiple of 2")
    parser.add_argument("--priority", type=int, default=0, help="the controller's, for real time")
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    options = parser.parse_args()
    seconds = options.seconds
    cases: dict[str, Callable[[Sender], int | None]] = {
        "one trajectory": lambda it: whole(it, seconds),
        "single points at 100 Hz": lambda it: it.stream(100, False, seconds),
        "single points at 500 Hz": lambda it: it.stream(500, False, seconds),
        "rolling window at 100 Hz": lambda it: it.stream(100, True, seconds),
        "rolling window at 500 Hz": lambda it: it.stream(500, True, seconds),
        "goal of 50 000 points": lambda it: long_goal(it, 50_000),
    }
    for name, drive in cases.items():
        if options.only not in name:
            continue
        with (
            tempfile.TemporaryDirectory() as folder,
            private_domain() as variables,
            Processes(Path(folder), variables) as processes,
        ):
            os.environ.update(variables, ROS_LOG_DIR=folder)
            rclpy.init()
            try:
                print(f"{name}: {measure(processes, options.priority, drive)}", flush=True)
            finally:
                rclpy.shutdown()


if __name__ == "__main__":
    main()
