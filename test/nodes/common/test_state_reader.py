"""Telling one publisher's states from another's, by their sequence numbers."""

from sensor_msgs.msg import JointState

from qdob_ros.nodes.common.state_reader import StateReader

STATE = JointState(name=["a"], position=[0.5])


def read(reader, *numbered):
    return [
        reader.read(STATE, {"publication_sequence_number": number}, time) is not None
        for number, time in numbered
    ]


def test_younger_publisher_is_dropped_and_is_a_clash_once_the_first_goes_on():
    reader = StateReader(["a"])
    assert read(reader, (900, 0.0), (1, 0.001)) == [True, False]
    assert not reader.clashing(0.001)
    assert read(reader, (901, 0.002)) == [True]
    assert reader.clashing(0.002) and not reader.clashing(10.0)


def test_slow_publishers_that_take_turns_clash():
    reader = StateReader(["a"])
    read(reader, (900, 0.0), (1, 0.1), (901, 0.2), (2, 0.3))
    assert reader.clashing(0.3)


def test_restarted_publisher_takes_the_place_of_the_old_one():
    reader = StateReader(["a"])
    assert read(reader, (900, 0.0), (1, 1.0), (2, 1.002)) == [True] * 3
    assert not reader.clashing(1.002)


def test_states_pass_where_rclpy_gives_no_message_information():
    assert list(StateReader(["a"]).read(STATE, {}, 0.0).position) == [0.5]
