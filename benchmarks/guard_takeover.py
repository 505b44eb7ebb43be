"""Kill -9 of the controller in mid-motion: how soon the guard commands, and how far joints travel.

    python benchmarks/guard_takeover.py [--kills N]

Simulator, controller and guard are processes of their own, at 500 Hz on the wall clock, with the
shipped configuration. The kills are spread over the motion's period. Run it on a quiet machine.
"""

import argparse
import os
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.parameter_file import load_config
from qdob_ros.names import GUARD_TOPIC
from qdob_ros.nodes.common.messages import to_trajectory
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import JOINT_ANGLE_MOTION, load_motion
from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.processes import Processes

CONFIG = shipped_file("yaskawa_microtech.yaml")
WATCH_TIME = 2.0


class Observer:
    """Starts the motion, and from just before the kill follows the arm and the guard."""

    def __init__(self) -> None:
        self.node = node = rclpy.create_node("observer", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self.states: dict[str, str] = {}
        self.positions: list[Any] = []
        self.guard_commands: list[float] = []
        self.motion = node.create_publisher(
            JointTrajectory, "qdob_controller/periodic_trajectory", 1
        )
        self.starter = node.create_client(Trigger, "qdob_simulator/start")
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        node.create_subscription(JointState, GUARD_TOPIC, self._on_guard, qos_profile_sensor_data)

    def follow_arm(self) -> None:
        self.node.create_subscription(
            JointState, "joint_states", lambda it: self.positions.append(it.position), 1
        )

    def wait(self, condition: Callable[[], Any]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline:
                raise RuntimeError(f"the run is stuck: {self.states}")
            self._executor.spin_once(timeout_sec=0.01)

    def wait_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() >= end)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            self.states[status.name] = next(it.value for it in status.values if it.key == "state")

    def _on_guard(self, message: JointState) -> None:
        if message.effort:
            self.guard_commands.append(time.monotonic())


def kill_once(processes: Processes, after: float) -> tuple[float, float] | None:
    """Return the guard's delay in s and the largest travel in rad, or None after an early fault."""
    config = load_config(CONFIG)
    motion = load_motion(
        JOINT_ANGLE_MOTION, config.joints, RobotModel(config["urdf"], config.joints)
    )
    observer = Observer()
    processes.start_node("simulator", {"config": CONFIG, "autostart": False})
    processes.start_node("guard", {"config": CONFIG})
    overrides = {"require_guard": True, "initial_effort": "model"}
    controller = processes.start_node("controller", overrides, file=CONFIG)
    observer.wait(lambda: observer.states.get("/qdob_controller") == "holding")
    observer.wait(lambda: observer.starter.service_is_ready())
    observer.wait(observer.motion.get_subscription_count)
    observer.motion.publish(to_trajectory(motion))
    observer.wait_for(1.0)
    observer.starter.call_async(Trigger.Request())
    observer.wait_for(after - 0.3)
    observer.follow_arm()
    observer.wait_for(0.3)
    if observer.guard_commands or observer.states["/qdob_controller"] != "cycling":
        return None
    del observer.positions[:-1]
    killed_at = time.monotonic()
    controller.send_signal(signal.SIGKILL)
    observer.wait(lambda: observer.guard_commands)
    observer.wait_for(WATCH_TIME)
    travel = np.abs(np.array(observer.positions) - observer.positions[0]).max()
    return observer.guard_commands[0] - killed_at, float(travel)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=8)
    kills = parser.parse_args().kills
    period, results = load_config(CONFIG)["qdob.period"], []
    for after in period * (1 + (np.arange(kills) + 0.5) / kills):
        with (
            tempfile.TemporaryDirectory() as folder,
            private_domain() as variables,
            Processes(Path(folder), variables) as processes,
        ):
            os.environ.update(variables, ROS_LOG_DIR=folder)
            rclpy.init()
            try:
                result = kill_once(processes, after)
            finally:
                rclpy.shutdown()
        if result:
            results.append(result)
            print(f"killed {after:.2f} s in: {1e3 * result[0]:.0f} ms, {result[1]:.3f} rad")
        else:
            print(f"a fault came before the kill {after:.2f} s in. Is the machine busy?")
    if results:
        delay, travel = np.max(results, axis=0)
        print(
            f"At worst in {len(results)} kills the guard commanded after {1e3 * delay:.0f} ms "
            f"(target 50), and a joint travelled {travel:.3f} rad (target 0.1)."
        )


if __name__ == "__main__":
    main()
