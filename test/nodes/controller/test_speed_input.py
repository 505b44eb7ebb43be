"""The speed factor comes over DDS, and so does the question where the reference will be."""

import pytest
import rclpy
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import SpeedScalingFactor
from control_msgs.srv import QueryTrajectoryState
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64
from support.bench import JOINTS, POSE, move
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.nodes.common.messages import to_time
from qdob_ros.trajectory.state import State

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SLIDER = {"speed_scaling_topic": "slider", "speed_scaling_full": 100.0}


def factor_is(bench, text):
    return bench.status(lambda status: status["speed_factor"] == text)


def test_pause_that_was_latched_before_the_start_holds(bench):
    topic = bench.own("speed_scaling_input")
    publisher = bench.ros.node.create_publisher(SpeedScalingFactor, topic, LATCHED)
    publisher.publish(SpeedScalingFactor(factor=0.0))
    bench.start_controller()
    factor_is(bench, "0")
    bench.step(3)
    assert bench.send("joint_trajectory", move(0.1))
    assert bench.step(20).reference.positions[0] == pytest.approx(POSE[0], abs=1e-4)


def test_slider_and_input_give_the_lower_factor_and_a_wrong_value_is_named(bench):
    bench.start_controller(SLIDER)
    bench.step(3)
    assert bench.says("paused until the speed slider is heard on /slider")["speed_factor"] == "0"
    slider = bench.ros.publisher(Float64, bench.name("slider"))
    slider.publish(Float64(data=50.0))
    factor_is(bench, "0.5")
    assert getattr(bench.step(), "speed_scaling_factor", 0.5) == 0.5
    own = bench.ros.publisher(SpeedScalingFactor, bench.own("speed_scaling_input"))
    own.publish(SpeedScalingFactor(factor=0.2))
    factor_is(bench, "0.2")
    own.publish(SpeedScalingFactor(factor=20.0))
    assert bench.says("is ignored, and the speed stays")["speed_factor"] == "0.2"


def test_query_state_gives_the_reference_at_a_stamp_and_an_empty_trajectory_stops(bench):
    controller = bench.start_controller()
    bench.step(3)
    start_ns = bench.stamp_ns + 10_000_000
    assert bench.send("joint_trajectory", move(0.1, 0.4, start_ns))

    def query(stamp_ns):
        return bench.ros.call(
            QueryTrajectoryState, bench.own("query_state"), time=to_time(stamp_ns)
        )

    middle = query(start_ns + 200_000_000)
    assert middle.success and middle.name == JOINTS
    assert middle.position[0] == pytest.approx(POSE[0] + 0.05, abs=1e-4)
    assert middle.velocity[0] == pytest.approx(1.875 * 0.1 / 0.4, rel=0.01)
    assert not query(1).success
    bench.step(50)
    bench.ros.publisher(JointTrajectory, bench.own("joint_trajectory")).publish(JointTrajectory())
    bench.ros.spin_until(lambda: controller.state is State.STOPPING)


def test_moveit_that_has_found_the_fallback_is_warned_of(bench):
    bench.start_controller()
    planner = bench.ros.add(rclpy.create_node("moveit_123", start_parameter_services=False))
    name = bench.name("fallback_controller/follow_joint_trajectory")
    client = ActionClient(planner, FollowJointTrajectory, name)
    assert "simple controller manager" in bench.says("MoveIt is connected")["message"]
    client.destroy()
