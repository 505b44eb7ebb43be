"""A look at the controller's newest state, which costs nothing between looks."""

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node

from qdob_ros.names import COMMANDS, CONTROLLER, CONTROLLER_STATE, GUARD, JOINT_STATES, UNKNOWN_NODE
from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.nodes.common.side_node import SideNode

_NO_CONTROLLERS = {GUARD, UNKNOWN_NODE}  # The guard commands only once a controller has.


class ControllerProbe:
    """Subscribes on a node of its own, so the stream never wakes the owner's executor."""

    def __init__(self, owner: Node) -> None:
        self._node = SideNode(owner, "probe")
        self._topic = owner.resolve_topic_name(CONTROLLER_STATE)
        self._states, self._commands = map(owner.resolve_topic_name, (JOINT_STATES, COMMANDS))
        self._node.create_subscription(JointTrajectoryControllerState, self._topic, self._keep, 1)
        self._newest: tuple[int, list[float]] = (-1, [])

    @property
    def has_controller(self) -> bool:
        """Whether anything publishes a controller's state."""
        return self._node.count_publishers(self._topic) > 0

    @property
    def is_connected(self) -> bool:
        """Whether DDS has found all endpoints of our controller, or the commands of another."""
        writers = self._node.get_publishers_info_by_topic(self._commands)
        controllers = {writer.node_name for writer in writers} - _NO_CONTROLLERS
        if CONTROLLER not in controllers:
            return bool(controllers)
        readers = self._node.get_subscriptions_info_by_topic(self._states)
        return self.has_controller and any(CONTROLLER in reader.node_name for reader in readers)

    def newest(self) -> tuple[int, list[float]]:
        """Return the stamp in ns of the last joint state that the controller took, or -1,
        and the command that it sent for it, which is empty if it sent none."""
        # The first spin may only finish the wait that the previous call began.
        for _ in range(2):
            self._node.spinner.spin_once(timeout_sec=0)
        return self._newest

    def close(self) -> None:
        """Stop listening."""
        self._node.destroy_node()

    def _keep(self, state: JointTrajectoryControllerState) -> None:
        self._newest = to_nanoseconds(state.header.stamp), list(state.output.effort)
