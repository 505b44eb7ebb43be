"""Enables the drives and starts the controller that holds the arm, back to back.

Enabled drives give zero torque until a controller writes one. So the launch keeps the hardware
inactive until every controller is configured and the guard listens, and then runs this.
"""

import threading
from typing import Any

from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from qdob_ros.errors import QdobError
from qdob_ros.names import GUARD_TOPIC
from qdob_ros.nodes.common.drives import Drives
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.scheduling import claim_processor
from qdob_ros.nodes.common.settings import NODE_OPTIONS, controller_config, read_settings
from qdob_ros.parameters.declaration import Kind, Parameter

PARAMETERS = (
    Parameter("config", Kind.TEXT, "", "The controller's parameter file."),
    Parameter("components", Kind.NAMES, None, "The hardware components that drive our joints."),
    Parameter(
        "heartbeat_timeout",
        Kind.NUMBER,
        30.0,  # The guard needs a second or two to start, and many more on a busy host.
        "How long to wait for the guard, if the file has `require_guard`.",
        unit="s",
        highest=3600,
    ),
)


class StartArm(Node):
    """If a step fails, it leaves the drives disabled and raises `QdobError`."""

    def __init__(self, **options: Any) -> None:
        super().__init__("qdob_start_arm", **NODE_OPTIONS, **options)
        settings = read_settings(self, PARAMETERS)
        self._config = controller_config(self, settings["config"])
        self._heartbeat_timeout = settings["heartbeat_timeout"]
        self._drives = Drives(self, self._config, settings["components"])

    def run(self, _: Executor, interrupted: threading.Event) -> None:
        """Return once the arm is held."""
        config = self._config
        self._drives.connect(interrupted.is_set)
        if config.require_guard:
            self._wait_for_guard(interrupted)
        if interrupted.is_set():
            return
        claim_processor(config.realtime_priority, -1, self.get_logger().debug)
        # The effort controller is no substitute for a fallback. It would hold nothing, and the
        # guard would take the arm from it, with gains that no activation has checked.
        self._drives.enable(config.fallback_controller)
        if config.fallback_controller:
            holder = f"{config.fallback_controller} is active"
        else:
            holder = "only brakes or the driver hold the arm until you activate"
        self.get_logger().info(f"The drives are enabled, and {holder}.")

    def _wait_for_guard(self, interrupted: threading.Event) -> None:
        beats: list[JointState] = []
        topic = self.create_subscription(
            JointState, GUARD_TOPIC, beats.append, qos_profile_sensor_data
        ).topic_name
        if not self._drives.wait(lambda: beats or interrupted.is_set(), self._heartbeat_timeout):
            raise QdobError(
                f"No heartbeat of the guard came on {topic} within {self._heartbeat_timeout:g} s, "
                "so the drives stay disabled. See the guard's log for why it did not start."
            )


def main() -> int:
    """Run the node."""
    return run_node(StartArm, spin=StartArm.run)


if __name__ == "__main__":
    raise SystemExit(main())
