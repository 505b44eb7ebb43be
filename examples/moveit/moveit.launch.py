"""Starts move_group, and Servo if asked, beside a running arm.launch.py.

ros2 launch examples/moveit/moveit.launch.py urdf:=arm.urdf [servo:=true]
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import FileContent, LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

HERE = Path(__file__).parent


def generate_launch_description():
    texts = {
        name: ParameterValue(FileContent(LaunchConfiguration(file)), value_type=str)
        for name, file in (("robot_description", "urdf"), ("robot_description_semantic", "srdf"))
    }
    shared = {"parameters": [LaunchConfiguration("config"), texts], "output": "screen"}
    servo = IfCondition(LaunchConfiguration("servo"))
    return LaunchDescription(
        [
            DeclareLaunchArgument("urdf"),
            DeclareLaunchArgument("srdf", default_value=str(HERE / "ur5.srdf")),
            DeclareLaunchArgument("config", default_value=str(HERE / "moveit.yaml")),
            DeclareLaunchArgument("servo", default_value="false"),
            Node(package="moveit_ros_move_group", executable="move_group", **shared),
            Node(package="moveit_servo", executable="servo_node", condition=servo, **shared),
        ]
    )
