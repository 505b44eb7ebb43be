"""qdob_motion: sends a motion file to the controller as a periodic trajectory."""

from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError
from qdob_ros.names import CONTROLLER
from qdob_ros.nodes.common.controller_probe import ControllerProbe
from qdob_ros.nodes.common.messages import to_trajectory
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.settings import NODE_OPTIONS, controller_config, read_settings
from qdob_ros.nodes.common.side_node import wall_clock
from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.robot.motion import load_motion

_POLL_TIME = 0.05  # s between looks at the controller, and so the most that the motion is late

PARAMETERS = (
    Parameter("config", Kind.TEXT, "", "The controller's parameter file."),
    Parameter("motion", Kind.TEXT, "", "The motion file."),
    Parameter("urdf", Kind.TEXT, "", "The arm, for kinematics and limits. Unset, the config's."),
    Parameter("autostart", Kind.FLAG, False, "Send once, as soon as the controller is active."),
)


class MotionNode(Node):
    """Solves and checks the whole motion at the start, and sends it on `~/start`."""

    def __init__(self, **options: Any) -> None:
        super().__init__("qdob_motion", **NODE_OPTIONS, **options)
        settings = read_settings(self, PARAMETERS)
        motion = _load(self, settings)
        self._trajectory = to_trajectory(motion)
        self._description = f"{settings['motion']}, with a period of {motion.times[-1]:g} s"
        # Volatile, so that a controller that restarts never picks an old motion up.
        self._publisher = self.create_publisher(
            JointTrajectory, f"{CONTROLLER}/periodic_trajectory", 1
        )
        self.create_service(Trigger, "~/start", self._on_start)
        if settings["autostart"]:
            self._probe = ControllerProbe(self)
            self._timer = self.create_timer(_POLL_TIME, self._send_if_active, clock=wall_clock())
        else:
            self.get_logger().info(f"Call ~/start to send {self._description}.")

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._send()
        response.message = (
            f"Sent {self._description}. The controller's log says if it refuses it."
            if response.success
            else f"Nothing subscribes to {self._publisher.topic_name}. Start the controller."
        )
        return response

    def _send_if_active(self) -> None:
        _, command = self._probe.newest()
        if command and self._send():
            self._timer.cancel()
            self._probe.close()

    def _send(self) -> bool:
        if not self._publisher.get_subscription_count():
            return False
        self._publisher.publish(self._trajectory)
        self.get_logger().info(f"Sent {self._description}.")
        return True


def _load(node: Node, settings: dict[str, Any]) -> Waypoints:
    for name, what in (("config", "the controller's parameter file"), ("motion", "a motion file")):
        if not settings[name]:
            raise ParameterError(f"{name} is missing. Set it to the path of {what}.")
    config = controller_config(node, settings["config"])
    model = None
    if urdf := settings["urdf"] or config.urdf:
        from qdob_ros.robot.model import RobotModel  # Only this needs Pinocchio.

        model = RobotModel(urdf, config.joints)
    return load_motion(settings["motion"], config.joints, model)


def main() -> int:
    """Run the node."""
    return run_node(MotionNode)
