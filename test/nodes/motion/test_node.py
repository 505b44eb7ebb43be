import numpy as np
import pytest
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.nodes.common.messages import to_waypoints
from qdob_ros.nodes.motion.node import MotionNode
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import JOINT_ANGLE_MOTION, load_motion
from qdob_ros.robot.urdf import STAND_IN_JOINTS

TOPIC = "qdob_controller/periodic_trajectory"


def make_motion(motion=JOINT_ANGLE_MOTION, **values):
    values |= {"config": str(shipped_file("yaskawa_microtech.yaml")), "motion": str(motion)}
    return MotionNode(parameter_overrides=[Parameter(k, value=v) for k, v in values.items()])


def test_motion_is_sent_when_asked_for_and_only_to_a_listener(ros):
    ros.add(make_motion())
    refusal = ros.call(Trigger, "qdob_motion/start")
    assert not refusal.success
    assert "Start the controller" in refusal.message
    sent = ros.collect(JointTrajectory, TOPIC)
    ros.spin_until(lambda: ros.call(Trigger, "qdob_motion/start").success)
    ros.spin_until(lambda: sent)
    expected = load_motion(JOINT_ANGLE_MOTION, STAND_IN_JOINTS)
    np.testing.assert_array_equal(to_waypoints(sent[0]).positions, expected.positions)


def test_autostart_waits_for_the_controller_to_command(ros):
    sent = ros.collect(JointTrajectory, TOPIC)
    node = ros.add(make_motion(autostart=True))
    reports = ros.publisher(JointTrajectoryControllerState, "qdob_controller/controller_state")
    report = JointTrajectoryControllerState()
    ros.spin_until(lambda: reports.publish(report) or node._probe.newest()[0] == 0, "a report")
    ros.spin_until(node._publisher.get_subscription_count, "a listener")
    node._send_if_active()
    assert not node._timer.is_canceled()
    report.output.effort = [0.0] * 6
    ros.spin_until(lambda: reports.publish(report) or sent, "the motion")
    assert node._timer.is_canceled()


def test_unreachable_pose_stops_the_node_before_anything_is_sent(ros, tmp_path):
    far = tmp_path / "far.yaml"
    far.write_text(shipped_file("motions/end_effector.yaml").read_text().replace("0.133", "2.133"))
    with pytest.raises(TrajectoryError, match=r"far\.yaml"):
        make_motion(far)
    assert ros.node.count_publishers(TOPIC) == 0


def test_missing_motion_is_named(ros):
    with pytest.raises(ParameterError, match="motion is missing"):
        make_motion("")
