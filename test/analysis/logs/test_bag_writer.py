import pytest
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from qdob_ros.analysis.logs.bag_writer import BagWriter, RecordingError

STRING = "std_msgs/msg/String"


def test_closed_bag_tells_a_player_its_topics_counts_and_times(tmp_path):
    writer = BagWriter(tmp_path / "bag")
    writer.add_topic("/plain", STRING, "string data\n")
    writer.add_topic("/latched", STRING, "string data\n", latched=True)
    writer.write([(300, "/plain", b"b"), (100, "/plain", b"a")])
    writer.flush()
    writer.write([(200, "/latched", b"late"), (700, "/plain", b"c")])
    writer.close()
    with Reader(tmp_path / "bag") as reader:
        messages = [(time, bytes(data)) for _, time, data in reader.messages()]
        assert sorted(messages) == [(100, b"a"), (300, b"b"), (300, b"late"), (700, b"c")]
        assert (reader.start_time, reader.message_count) == (100, 4)
        assert reader.duration == pytest.approx(600, abs=1)
        plain, latched = reader.connections
    assert (plain.msgcount, plain.ext.offered_qos_profiles) == (3, [])
    assert latched.ext.offered_qos_profiles[0].durability == QosDurability.TRANSIENT_LOCAL


def test_existing_folder_is_refused_and_left_alone(tmp_path):
    with pytest.raises(RecordingError, match="Cannot record to"):
        BagWriter(tmp_path)
    assert not any(tmp_path.iterdir())
