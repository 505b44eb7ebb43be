import numpy as np
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.serialization import serialize_message
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from qdob_ros.standalone import messages

NAME = "control_msgs/msg/JointTrajectoryControllerState"


def test_generated_code_writes_what_an_independent_reader_understands():
    store = get_typestore(Stores.ROS2_JAZZY)
    definition = messages._HERE / "interfaces" / f"{NAME}.msg"
    store.register(get_types_from_msg(definition.read_text(), NAME))
    state = JointTrajectoryControllerState(joint_names=["a", "b"])
    # For each empty float array Kilted appends spare bytes, which rosbags takes for an error.
    for point in (state.reference, state.feedback, state.error, state.output):
        point.positions = point.velocities = point.accelerations = point.effort = [0.0, 0.0]
    state.error.positions = [0.25, -1.5]
    state.output.effort = [3.0, 4.0]
    read = store.deserialize_cdr(serialize_message(state), NAME)
    assert read.joint_names == ["a", "b"]
    np.testing.assert_array_equal(read.error.positions, [0.25, -1.5])
    np.testing.assert_array_equal(read.output.effort, [3.0, 4.0])


def test_changed_declarations_make_the_generated_package_stale(monkeypatch, tmp_path):
    receipt = tmp_path / "receipt"
    monkeypatch.setattr(messages, "_receipt", lambda package: receipt)
    assert messages._is_ready("control_msgs"), "a package without our receipt is the real one"
    receipt.write_text(messages._fingerprint("control_msgs"))
    assert messages._is_ready("control_msgs")
    receipt.write_text(messages._fingerprint("controller_manager_msgs"))
    assert not messages._is_ready("control_msgs")
