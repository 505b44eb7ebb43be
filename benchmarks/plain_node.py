"""The baseline of latency.py: a plain rclpy node that answers each joint state with zeros."""

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("plain", namespace="plain")
    commands = node.create_publisher(Float64MultiArray, "effort_controller/commands", 10)
    zeros = Float64MultiArray(data=[0.0] * 6)
    # The controller's quality of service, which is cheaper than the default.
    qos = QoSProfile(depth=8, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, "joint_states", lambda _: commands.publish(zeros), qos)
    rclpy.spin(node)


if __name__ == "__main__":
    main()
