"""`~/controller_state`: the reference and the arm, as joint_trajectory_controller reports them."""

from collections.abc import Iterable

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node

from qdob_ros.arrays import Array
from qdob_ros.nodes.common.commands import writable

DEPTH = 1000
"""Enough for DDS to resend to a logger that was held up. A full history never blocks us."""


class StateMessage:
    """Fills one message that is built once."""

    def __init__(self, node: Node, joints: tuple[str, ...], efforts: bool = False) -> None:
        """With `efforts`, it has the arm's velocities and the command too."""
        kind, count = JointTrajectoryControllerState, len(joints)
        self._publisher = node.create_publisher(kind, "~/controller_state", DEPTH)
        self._state = state = kind(joint_names=list(joints))
        self.header = state.header
        self._has_speed = hasattr(state, "speed_scaling_factor")  # Humble's may lack it.
        fields = ("positions", "velocities", "accelerations")
        self._reference = [writable(state.reference, field, count) for field in fields]
        self._position, self._error = (
            writable(x, "positions", count) for x in (state.feedback, state.error)
        )
        if efforts:
            self._velocity, self._slip = (
                writable(x, "velocities", count) for x in (state.feedback, state.error)
            )
        self._idle, self._output = state.output, type(state.output)()
        self._effort = writable(self._output, "effort", count)

    @property
    def wanted(self) -> bool:
        """Whether anybody subscribes."""
        return bool(self._publisher.get_subscription_count())

    def put_effort(self, velocity: Array, wanted: Array, effort: Array | None) -> None:
        """Add the arm's and the `wanted` velocity in rad/s, and any effort in N·m that was sent."""
        self._velocity[:], self._slip[:] = velocity, wanted - velocity
        if effort is not None:
            self._effort[:] = effort
        output = self._idle if effort is None else self._output
        if self._state.output is not output:
            self._state.output = output

    def publish(
        self, stamp_ns: int, reference: Iterable[Array], position: Array, error: Array, speed: float
    ) -> None:
        """Send the reference's three rows, position and error in rad, and the speed factor."""
        state, stamp = self._state, self.header.stamp
        stamp.sec, stamp.nanosec = divmod(stamp_ns, 1_000_000_000)
        for row, value in zip(self._reference, reference, strict=True):
            row[:] = value
        self._position[:], self._error[:] = position, error
        if self._has_speed and state.speed_scaling_factor != speed:
            state.speed_scaling_factor = speed
        self._publisher.publish(state)
