import itertools

import numpy as np
import pytest
from rclpy.serialization import serialize_message

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.nodes.common.messages import to_trajectory, unpack_trajectory
from qdob_ros.nodes.controller.packed_trajectory import read_even_trajectory


def message(count, joints, fields):
    rng = np.random.default_rng(count)
    values = rng.normal(size=(fields, count, joints))
    names = tuple(f"j{'o' * index}" for index in range(joints))
    return to_trajectory(Waypoints(names, rng.uniform(-2, 2, count), *values), 12_345_678_901)


@pytest.mark.parametrize("fields", [1, 2, 3])
def test_content_is_what_rclpy_reads_whatever_the_padding(fields):
    for count, joints, frame, effort in itertools.product((1, 2, 5), (1, 6), range(8), (0, 1)):
        sent = message(count, joints, fields)
        sent.header.frame_id = "f" * frame
        for point in sent.points:
            point.effort = [1.0] * joints * effort
        serialized = serialize_message(sent)
        (read, stamp), (expected, _) = (
            read_even_trajectory(serialized),
            unpack_trajectory(serialized),
        )
        assert stamp == 12_345_678_901
        np.testing.assert_equal(vars(read), vars(expected))


@pytest.mark.parametrize("index", [0, 1, 2])
@pytest.mark.parametrize("field", ["positions", "velocities", "accelerations", "effort"])
def test_uneven_points_are_left_to_rclpy(field, index):
    for length in (0, 1, 2, 3):
        sent = message(3, 2, 2)
        if length != len(getattr(sent.points[index], field)):
            setattr(sent.points[index], field, [0.0] * length)
            assert read_even_trajectory(serialize_message(sent)) is None


def test_message_without_points_or_cut_short_is_left_to_rclpy():
    assert read_even_trajectory(serialize_message(message(0, 2, 1))) is None
    serialized = serialize_message(message(3, 2, 2))
    assert all(read_even_trajectory(serialized[:size]) is None for size in range(0, 180, 3))
