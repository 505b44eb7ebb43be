"""What the controller publishes about each sample, after the command."""

from rclpy.node import Node
from sensor_msgs.msg import JointState

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.nodes.common.commands import writable
from qdob_ros.nodes.common.controller_state import DEPTH, StateMessage


class StatePublisher:
    """Fills prebuilt messages, and only while someone subscribes."""

    def __init__(self, node: Node, controller: JointController) -> None:
        self._controller, joints = controller, controller.config.joints
        self._state = StateMessage(node, joints, efforts=True)
        self._disturbances = node.create_publisher(JointState, "~/disturbance", DEPTH)
        self._disturbance = JointState(name=list(joints))
        self._estimate = writable(self._disturbance, "effort", len(joints))

    def publish(self, effort: Array | None) -> None:
        """Report the newest state, for which `effort` in N·m was sent."""
        controller, state, gate = self._controller, self._state, self._controller.gate
        if state.wanted:
            reference = controller.reference
            state.put_effort(gate.velocity, reference.velocity, effort)
            state.publish(
                gate.stamp_ns, reference, gate.position, controller.error, controller.speed
            )
        if self._disturbances.get_subscription_count():
            stamp = self._disturbance.header.stamp
            stamp.sec, stamp.nanosec = divmod(gate.stamp_ns, 1_000_000_000)
            self._estimate[:] = controller.disturbance
            self._disturbances.publish(self._disturbance)
