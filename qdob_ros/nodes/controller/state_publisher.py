"""What the controller publishes about each sample, after the command."""

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node
from sensor_msgs.msg import JointState

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.nodes.common.commands import writable

# Enough for DDS to resend to a logger that was held up. A full history never blocks us.
_DEPTH = 1000


class StatePublisher:
    """Fills prebuilt messages, and only while someone subscribes."""

    def __init__(self, node: Node, controller: JointController) -> None:
        self._controller = controller
        joints = list(controller.config.joints)
        self._states = node.create_publisher(
            JointTrajectoryControllerState, "~/controller_state", _DEPTH
        )
        self._disturbances = node.create_publisher(JointState, "~/disturbance", _DEPTH)
        self._state = state = JointTrajectoryControllerState(joint_names=joints)
        self._has_speed = hasattr(state, "speed_scaling_factor")  # Humble's may lack it.
        self._disturbance = JointState(header=state.header, name=joints)
        self._estimate = writable(self._disturbance, "effort", len(joints))
        self._rows = [
            writable(point, field, len(joints))
            for point in (state.reference, state.feedback, state.error)
            for field in ("positions", "velocities")
        ]
        self._acceleration = writable(state.reference, "accelerations", len(joints))
        self._idle, self._output = state.output, type(state.output)()
        self._effort = writable(self._output, "effort", len(joints))

    def publish(self, effort: Array | None) -> None:
        """Report the newest state, for which `effort` in N·m was sent."""
        controller, state = self._controller, self._state
        gate, stamp = controller.gate, state.header.stamp
        stamp.sec, stamp.nanosec = divmod(gate.stamp_ns, 1_000_000_000)
        if self._states.get_subscription_count():
            position, velocity, self._acceleration[:] = controller.reference
            speed = gate.velocity
            values = (position, velocity, gate.position, speed, controller.error, velocity - speed)
            for row, value in zip(self._rows, values, strict=True):
                row[:] = value
            if self._has_speed and state.speed_scaling_factor != controller.speed:
                state.speed_scaling_factor = controller.speed
            if effort is not None:
                self._effort[:] = effort
            output = self._idle if effort is None else self._output
            if state.output is not output:
                state.output = output
            self._states.publish(state)
        if self._disturbances.get_subscription_count():
            self._estimate[:] = controller.disturbance
            self._disturbances.publish(self._disturbance)
