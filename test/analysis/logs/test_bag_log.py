import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from support import example_bags as bags
from support.example_bags import PERIOD, TIME, known_messages, write_bag, write_humble_bag
from support.known_signals import JOINTS, error_at, reference_at

from qdob_ros.analysis.logs import log as log_module
from qdob_ros.analysis.logs.read import LogOptions, read_log
from qdob_ros.errors import InputError
from qdob_ros.faults import FaultCode

ERROR, REFERENCE = error_at(TIME, PERIOD), reference_at(TIME, PERIOD)


def assert_begins_like_the_known_log(log, at_least=800):
    count = len(log.time)
    assert count >= at_least
    assert log.joints == JOINTS
    np.testing.assert_allclose(log.time, TIME[:count], atol=1e-9)
    np.testing.assert_array_equal(log.error, ERROR[:count])
    np.testing.assert_array_equal(log.reference, REFERENCE[:count])
    np.testing.assert_array_equal(log.position, (REFERENCE - ERROR)[:count])


def joint_states(joints=JOINTS):
    return [
        ("/joint_states", bags.JOINT_STATE, stamp, bags.joint_state_message(stamp, joints, q))
        for stamp, q in zip(map(bags.stamp_of, TIME), REFERENCE[:, : len(joints)], strict=True)
    ]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("MCAP", mode) for mode in ("NONE", "FILE", "MESSAGE", "STORAGE")]
    + [("SQLITE3", mode) for mode in ("NONE", "FILE", "MESSAGE")],
)
def test_every_storage_is_read_as_a_folder_a_bare_file_and_without_metadata(
    tmp_path, storage, compression
):
    folder = write_bag(tmp_path / "bag", known_messages("kilted"), "kilted", storage, compression)
    folder = folder.rename(tmp_path / "run #1?")
    log = read_log(folder)
    assert_begins_like_the_known_log(log)
    np.testing.assert_array_equal(log.effort, 3 * ERROR)
    assert log.notes == ()
    (folder / "metadata.yaml").unlink()
    (file,) = folder.iterdir()
    assert_begins_like_the_known_log(read_log(file))
    assert "no metadata.yaml" in read_log(folder).notes[0]
    assert list(folder.iterdir()) == [file]


@pytest.mark.parametrize("layout", ["foxy", "humble", "jazzy", "kilted"])
def test_every_layout_is_read_with_and_without_its_definition(tmp_path, layout):
    messages = known_messages(layout)
    assert_begins_like_the_known_log(read_log(write_bag(tmp_path / "new", messages, layout)))
    assert_begins_like_the_known_log(read_log(write_humble_bag(tmp_path / "old", messages)))


def test_humble_controller_with_both_of_its_topics_needs_no_choice(tmp_path):
    former = known_messages("humble", "/arm_controller/state", former_names=True)
    folder = write_humble_bag(tmp_path / "bag", [*former, *known_messages("humble")])
    assert read_log(folder).source.endswith("controller_state")
    assert_begins_like_the_known_log(read_log(folder, LogOptions(topic="arm_controller/state")))


@pytest.mark.parametrize("version", range(4, 10))
def test_split_bag_is_read_in_order_whatever_the_version_of_its_metadata(tmp_path, version):
    parts = [known_messages()[first : first + 70] for first in range(0, 800, 70)]
    log = read_log(write_humble_bag(tmp_path / "bag", *parts, version=version))
    assert_begins_like_the_known_log(log)
    assert log.notes == ()


def test_missing_part_and_broken_metadata_do_not_stop_the_reading(tmp_path):
    folder = write_humble_bag(tmp_path / "bag", known_messages()[:500], known_messages()[500:])
    (folder / "bag_1.db3").unlink()
    assert "missing: bag_1.db3" in read_log(folder).notes[0]
    (folder / "metadata.yaml").write_text("rosbag2_bagfile_information: [")
    assert_begins_like_the_known_log(read_log(folder), at_least=500)


@pytest.mark.parametrize("kind", ["plain", "chunk", "LZ4", "ZSTD", "sqlite", "packed"])
def test_file_that_is_cut_anywhere_gives_its_whole_messages_and_no_others(tmp_path, kind):
    path = tmp_path / "run.mcap"
    if kind == "sqlite":
        path = write_humble_bag(tmp_path / "bag", known_messages()) / "bag_0.db3"
    elif kind == "packed":
        path = write_bag(tmp_path / "bag", known_messages(), compression="FILE") / "bag.mcap.zstd"
    elif kind in ("LZ4", "ZSTD"):
        bags.write_mcap(path, known_messages(), kind, chunk_size=20_000)
    else:
        bags.write_mcap(path, known_messages(), use_chunking=kind == "chunk")
    whole = path.read_bytes()
    for share in (0.6137, 0.75, 0.9003):
        path.write_bytes(whole[: int(share * len(whole))])
        log = read_log(path)
        assert_begins_like_the_known_log(log, at_least=250 if kind == "packed" else 700 * share)
        assert "cut short" in log.notes[0]


def test_chunk_with_a_wrong_checksum_is_left_out_and_the_rest_is_read(tmp_path):
    path = bags.write_mcap(tmp_path / "run.mcap", known_messages(), chunk_size=20_000)
    path.write_bytes(path.read_bytes().replace(ERROR[401].tobytes(), bytes(16)))
    log = read_log(path)
    assert 500 < len(log.time) < 800
    np.testing.assert_array_equal(log.error, ERROR[np.round(log.time / 0.01).astype(int)])


def test_messages_that_a_crash_left_in_the_journal_are_read(tmp_path):
    with closing(bags.open_humble_database(tmp_path / "live.db3", journal="WAL")) as database:
        bags.insert(database, known_messages())
        for suffix in ("", "-wal"):
            shutil.copyfile(tmp_path / f"live.db3{suffix}", tmp_path / f"crashed.db3{suffix}")
    assert_begins_like_the_known_log(read_log(tmp_path / "crashed.db3"))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_random_damage_gives_a_log_or_a_reason(tmp_path, storage):
    folder = write_bag(tmp_path / "bag", known_messages()[:30], storage=storage)
    (path,) = folder.glob("bag.*")
    whole, random, outcomes = np.fromfile(path, np.uint8), np.random.default_rng(0), set()
    for _ in range(40):
        damaged = whole.copy()
        damaged[random.integers(len(whole), size=6)] = random.integers(256, size=6)
        damaged[: random.choice([len(whole), random.integers(len(whole))])].tofile(path)
        try:
            outcomes.add(bool(np.all(np.diff(read_log(path).time) > 0)))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_joints_are_matched_by_name_in_either_byte_order(tmp_path):
    messages = list(known_messages())
    for row in range(1, 800, 3):
        q, e, stamp = REFERENCE[row, ::-1], ERROR[row, ::-1], messages[row][2]
        points = {"reference": q, "feedback": q - e, "error": e}
        data = bags.state_message("jazzy", stamp, JOINTS[::-1], row % 2 == 0, **points)
        messages[row] = (*messages[row][:3], data + bytes(row % 40))
    assert_begins_like_the_known_log(read_log(write_bag(tmp_path / "bag", messages)))


def test_several_controllers_are_named_and_one_can_be_chosen(tmp_path):
    messages = [
        *joint_states(),
        *known_messages(topic="/left/c"),
        *known_messages(topic="/right/c"),
    ]
    folder = write_bag(tmp_path / "bag", messages)
    with pytest.raises(InputError, match=r"/left/c, /right/c\. Choose one with --topic"):
        read_log(folder)
    with pytest.raises(InputError, match="one of /joint_states, /left/c, /right/c"):
        read_log(folder, LogOptions(topic="/middle"))
    assert_begins_like_the_known_log(read_log(folder, LogOptions(topic="/right/c")))


def test_joint_states_alone_give_positions_without_the_gripper(tmp_path):
    log = read_log(write_bag(tmp_path / "bag", [*joint_states(["finger"]), *joint_states()]))
    assert (log.joints, log.error, log.effort) == (JOINTS, None, None)
    np.testing.assert_array_equal(log.position, REFERENCE)
    assert "finger" in log.notes[0]


def test_joint_that_the_driver_cannot_measure_is_left_out(tmp_path):
    names, messages = ("passive", *JOINTS), []
    for stamp, q in zip(map(bags.stamp_of, TIME), REFERENCE, strict=True):
        data = bags.joint_state_message(stamp, names, [np.nan, *q])
        messages.append(("/joint_states", bags.JOINT_STATE, stamp, data))
    log = read_log(write_bag(tmp_path / "bag", messages))
    assert log.joints == JOINTS
    np.testing.assert_array_equal(log.position, REFERENCE)


@pytest.mark.parametrize("language", ["msg", "idl"])
def test_stored_definition_wins_over_the_known_layouts(tmp_path, language):
    definition = "std_msgs/Header header\nstring[] joint_names\n" + "".join(
        f"trajectory_msgs/JointTrajectoryPoint {name}\n" for name in ("error", "actual", "desired")
    )
    if language == "idl":
        definition = f"""{"=" * 80}
IDL: {bags.STATE}
#include "std_msgs/msg/Header.idl"
module control_msgs {{ module msg {{ struct JointTrajectoryControllerState {{
  std_msgs::msg::Header header;
  sequence<string> joint_names;
  trajectory_msgs::msg::JointTrajectoryPoint error;
  trajectory_msgs::msg::JointTrajectoryPoint actual;
  trajectory_msgs::msg::JointTrajectoryPoint desired;
}}; }}; }};
"""
    path = bags.write_mcap(tmp_path / "run.mcap", known_messages("foxy"), definition=definition)
    np.testing.assert_array_equal(read_log(path).error, REFERENCE)


def test_clock_that_was_reset_leaves_the_longer_stretch(tmp_path):
    swapped = known_messages(joints=JOINTS[::-1])[100:300]
    log = read_log(write_humble_bag(tmp_path / "bag", known_messages(), swapped))
    assert_begins_like_the_known_log(log)
    assert "jumps back" in log.notes[0]


def test_unstamped_messages_go_by_their_time_of_recording(tmp_path):
    messages = [(*rest, data[:4] + bytes(8) + data[12:]) for *rest, data in known_messages()]
    assert_begins_like_the_known_log(read_log(write_bag(tmp_path / "bag", messages)))


def test_empty_foreign_and_oversized_bags_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="it is empty"):
        read_log(write_bag(tmp_path / "empty", []))
    with pytest.raises(InputError, match="its topics are /chatter"):
        read_log(write_bag(tmp_path / "talk", [("/chatter", "std_msgs/msg/String", 1, b"")]))
    with closing(sqlite3.connect(tmp_path / "shop.db3")) as database:
        database.execute("CREATE TABLE orders(id)")
    with pytest.raises(InputError, match="not a rosbag"):
        read_log(tmp_path / "shop.db3")
    monkeypatch.setattr(log_module, "MOST_VALUES", 1000)
    with pytest.raises(InputError, match="more than 1,000 samples"):
        read_log(write_bag(tmp_path / "long", known_messages()))


def test_what_our_nodes_say_is_put_on_the_logs_clock(tmp_path):
    # As with simulated time, the recorder's clock runs at another pace than the stamps.
    messages = [(*x[:2], 3 * (x[2] - bags.EPOCH) + 10**9, x[3]) for x in bags.context_messages()]
    log = read_log(write_humble_bag(tmp_path / "bag", messages))
    assert [(round(x.time, 6), x.kind, x.text) for x in log.events] == [
        (0.02, "move", "move 3"),
        (0.05, "parameter", "gains.elbow.kp: 1.0 → 2.0"),
        (0.08, "fault", "It broke."),
    ]
    assert log.events[-1].cause == (FaultCode.RINGING, "elbow", 12.5)
    assert log.latency.values.tolist() == [[0.0015, 0.003]] * 2
    np.testing.assert_allclose([*log.disturbance.time, *log.disturbance.values[0]], [0.06, 0.06, 2])
