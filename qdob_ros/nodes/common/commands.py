"""The publisher of efforts."""

import time
from array import array

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.names import command_topic
from qdob_ros.parameters.config import ControllerConfig

_LONGEST_RAMP = 1.0  # s; at URGENT the whole range of effort takes 0.4 s


def writable(message: object, field: str, length: int) -> Array:
    """Size a `float64[]` field, and return a view through which it is filled without checks."""
    setattr(message, field, array("d", [0.0] * length))
    return np.frombuffer(getattr(message, field))


class Commands:
    """Sends efforts in one message that is built once."""

    def __init__(self, node: Node, config: ControllerConfig) -> None:
        self._publisher = node.create_publisher(
            Float64MultiArray, command_topic(config.effort_controller), 10
        )
        self._message = Float64MultiArray()
        self.topic: str = self._publisher.topic_name
        self.last = writable(self._message, "data", len(config.joints))
        self.count = 0

    def send(self, effort: Array) -> None:
        """Publish an effort in N·m."""
        self.last[:] = effort
        self._publisher.publish(self._message)
        self.count += 1

    def leave_on_load(self, controller: JointController) -> None:
        """Ramp a faulted controller to its load and see that delivered, as it will act for ever."""
        interval = controller.config.sample_time
        for _ in range(max(round(_LONGEST_RAMP / interval), 1)):
            effort = controller.torque.coast(interval)
            if effort is None:
                return
            arrived = np.array_equal(effort, self.last)
            self.send(effort)
            if arrived:
                break
            time.sleep(interval)
        self._publisher.wait_for_all_acked(Duration(seconds=1))
