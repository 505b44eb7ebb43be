"""A look at the controller's newest state, which costs nothing between looks."""

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node

from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.nodes.common.side_node import SideNode


class ControllerProbe:
    """Subscribes on a node of its own, so the stream never wakes the owner's executor."""

    def __init__(self, owner: Node) -> None:
        self._node = SideNode(owner, "probe")
        self._topic = owner.resolve_topic_name("qdob_controller/controller_state")
        self._node.create_subscription(JointTrajectoryControllerState, self._topic, self._keep, 1)
        self._newest: tuple[int, list[float]] = (-1, [])

    @property
    def has_controller(self) -> bool:
        """Whether anything publishes a controller's state."""
        return self._node.count_publishers(self._topic) > 0

    def newest(self) -> tuple[int, list[float]]:
        """Return the stamp in ns of the last joint state that the controller took, or -1,
        and the command that it sent for it, which is empty if it sent none."""
        # The first call may only finish the wait of the last look.
        for _ in range(2):
            self._node.spinner.spin_once(timeout_sec=0)
        return self._newest

    def close(self) -> None:
        """Stop listening."""
        self._node.destroy_node()

    def _keep(self, state: JointTrajectoryControllerState) -> None:
        self._newest = to_nanoseconds(state.header.stamp), list(state.output.effort)
