import csv
import itertools
import resource
import signal
from contextlib import suppress

import numpy as np
import pytest
import rclpy
from control_msgs.msg import JointTrajectoryControllerState
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from mcap.reader import make_reader
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from support.example_runs import goals_log
from support.known_signals import JOINTS, assert_known_harmonics, error_at, reference_at

from qdob_ros.analysis.logs.bag_files import read_messages
from qdob_ros.analysis.logs.parameter_text import parse_parameters
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.errors import InputError, ParameterError
from qdob_ros.names import (
    COMMANDS,
    CONTROLLER,
    CONTROLLER_STATE,
    JOINT_STATES,
    LOGGED_PARAMETERS,
    recorded_topics,
)
from qdob_ros.nodes.common.messages import to_time
from qdob_ros.nodes.logger.node import Logger

PERIOD, SAMPLE_TIME = 1.0, 0.002
HARMONICS = "/qdob_logger/harmonics"


def start_logger(ros, **settings):
    overrides = [Parameter(name, value=value) for name, value in settings.items()]
    return ros.add(Logger(parameter_overrides=overrides))


def state_publisher(ros, qos=5000):
    return ros.publisher(JointTrajectoryControllerState, CONTROLLER_STATE, qos)


def publish(publisher, samples):
    time = np.array(samples) * SAMPLE_TIME
    message = JointTrajectoryControllerState(joint_names=list(JOINTS))
    for t, q, e in zip(time, reference_at(time, PERIOD), error_at(time, PERIOD), strict=True):
        message.header.stamp = to_time(10**9 + round(t * 1e9))
        message.reference.positions, message.error.positions = q.tolist(), e.tolist()
        message.feedback.positions = (q - e).tolist()
        publisher.publish(message)


def publish_next(publisher, samples):
    publish(publisher, list(itertools.islice(samples, 5)))


def collect_harmonics(ros, logger, topic=HARMONICS):
    harmonics = ros.collect(Float64MultiArray, topic)
    (publisher,) = [x for x in logger.publishers if x.topic_name == topic]
    ros.spin_until(lambda: publisher.get_subscription_count() and ros.node.count_publishers(topic))
    return harmonics


def topics_in(bag):
    heard = set()
    with suppress(InputError, FileNotFoundError):  # The logger may not have begun its bag.
        read_messages(bag, lambda topic: lambda *_: heard.add(topic.name))
    return heard


def record_one(ros, bag, topic, message):
    """Repeat a message until it is in the bag."""
    publisher = ros.publisher(type(message), topic)
    ros.spin_until(lambda: publisher.publish(message) or f"/{topic}" in topics_in(bag), topic)


def samples_in(bag):
    try:
        return len(read_log(bag).time)
    except InputError:
        return 0


def heard_publisher(ros, bag):
    """DDS drops what is sent before the reader knows the writer, so repeat the first state."""
    publisher = state_publisher(ros)
    topic = publisher.topic_name
    ros.spin_until(lambda: publish(publisher, [0]) or topic in topics_in(bag), "the first state")
    return publisher


def assert_holds_first_errors(log, count):
    sent = error_at(np.arange(count) * SAMPLE_TIME, PERIOD)
    np.testing.assert_allclose(log.error, sent, rtol=0, atol=1e-15)


def test_burst_gives_harmonics_each_period_a_whole_bag_and_a_report(ros, tmp_path):
    out = tmp_path / "run"
    logger = start_logger(ros, period=PERIOD, settling_time=1, output=str(out), record=True)
    harmonics = collect_harmonics(ros, logger)
    newest = collect_harmonics(ros, logger, "/qdob_logger/newest_harmonics")
    record_one(ros, out / "bag", COMMANDS, Float64MultiArray(data=[1.5, -2.5]))
    record_one(ros, out / "bag", JOINT_STATES, JointState(name=list(JOINTS), position=[0.1, 0.2]))
    # Nothing spins the logger during the burst, as if it were starved of CPU.
    publish(heard_publisher(ros, out / "bag"), range(1, 2001))
    ros.spin_until(lambda: len(harmonics) == len(newest) == 4)
    assert_known_harmonics(np.reshape(newest[-1].data, (2, 50)), 1e-6)
    assert logger.finish() == 0

    joints, orders = harmonics[-1].layout.dim
    assert [(x.label, x.size, x.stride) for x in (joints, orders)] == [
        ("joints", 2, 100),
        ("harmonics", 50, 50),
    ]
    assert_known_harmonics(np.reshape(harmonics[-1].data, (2, 50)), 1e-6)
    with (out / "harmonics.csv").open() as file:
        assert_known_harmonics(np.array(list(csv.reader(file))[1:], float)[:, 2:].T, 1e-6)
    assert (out / "spectrum.png").read_bytes().startswith(b"\x89PNG")
    assert "from 1 s to 4 s" in (out / "report.html").read_text()

    assert_holds_first_errors(read_log(out / "bag"), 2001)
    with (out / "bag" / "bag.mcap").open("rb") as file:
        indexed = make_reader(file).iter_messages(topics=[f"/{CONTROLLER_STATE}"])
        assert len({message.data[:12] for _, _, message in indexed}) == 2001  # By their stamps.
    with AnyReader([out / "bag"]) as reader:
        assert set(reader.topics) == {
            "/" + name.lstrip("/") for name in recorded_topics(CONTROLLER, COMMANDS)
        }
        last = {x.topic: reader.deserialize(data, x.msgtype) for x, _, data in reader.messages()}
    assert list(last[f"/{COMMANDS}"].data) == [1.5, -2.5]
    assert last[f"/{JOINT_STATES}"].name == list(JOINTS)
    assert last[f"/{CONTROLLER_STATE}"].joint_names == list(JOINTS)


def test_parameters_in_force_are_latched_and_recorded_as_they_change(ros, tmp_path):
    controller = ros.add(rclpy.create_node(CONTROLLER))
    controller.declare_parameters("", [("joints", list(JOINTS)), ("gains.elbow.kp", 3.0)])
    logger = start_logger(ros, output=str(tmp_path / "run"), record=True)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    texts = ros.collect(String, LOGGED_PARAMETERS, latched)
    ros.spin_until(lambda: texts)
    assert parse_parameters(texts[0].data)["gains.elbow.kp"] == 3.0
    publish(heard_publisher(ros, tmp_path / "run" / "bag"), range(1, 10))
    change = [Parameter("gains.elbow.kp", value=1e-5)]
    ros.spin_until(lambda: controller.set_parameters(change) and len(texts) == 2, "the change")
    ros.spin_until(lambda: samples_in(tmp_path / "run" / "bag") == 10)
    assert logger.finish() == 0
    log = read_log(tmp_path / "run" / "bag")
    assert log.parameters == {"format": 1, "joints": list(JOINTS), "gains.elbow.kp": 1e-5}
    assert "changed during the recording: gains.elbow.kp" in log.notes[0]


def test_fault_on_diagnostics_reaches_the_report_and_the_bag_once(ros, tmp_path):
    out = tmp_path / "run"
    logger = start_logger(ros, period=PERIOD, output=str(out), record=True)
    publish(heard_publisher(ros, out / "bag"), range(1, 300))
    ros.spin_until(lambda: samples_in(out / "bag") == 300)
    statuses = [
        DiagnosticStatus(name=name, level=DiagnosticStatus.ERROR, message=f"Fault: {name} fails.")
        for name in ("/other/qdob_controller", "/qdob_controller")
    ]
    record_one(ros, out / "bag", "diagnostics", DiagnosticArray(status=statuses))
    assert logger.finish() == 0
    assert [event.text for event in read_log(out / "bag").events] == ["/qdob_controller fails."]
    assert "<p>/qdob_controller fails.</p>" in (out / "report.html").read_text()


def test_goals_get_a_report_by_move_and_no_doubt_about_the_period(ros, tmp_path):
    out, log = tmp_path / "run", goals_log()
    logger = start_logger(ros, period=4.0, output=str(out), record=True)
    publisher = heard_publisher(ros, out / "bag")
    message = JointTrajectoryControllerState(joint_names=list(JOINTS))
    for time, reference, error in zip(
        log.time[::4], log.reference[::4], log.error[::4], strict=True
    ):
        message.header.stamp = to_time(10**9 + 16 * 10**6 + round(time * 1e9))
        message.reference.positions, message.error.positions = reference.tolist(), error.tolist()
        publisher.publish(message)
    ros.spin_until(lambda: samples_in(out / "bag") > len(log.time) // 4)
    assert logger.finish() == 0
    page = (out / "report.html").read_text()
    assert "Move by move" in page and "No warning" in page


def test_states_that_lack_fields_are_used_in_order_if_they_tell_the_error(ros, tmp_path):
    logger = start_logger(ros, period=PERIOD, output=str(tmp_path / "run"), record=True)
    harmonics = collect_harmonics(ros, logger)
    publisher = heard_publisher(ros, tmp_path / "run" / "bag")
    time = np.arange(1, 502) * SAMPLE_TIME
    for index, error in enumerate(error_at(time, PERIOD)):
        message = JointTrajectoryControllerState(joint_names=list(JOINTS))
        message.header.stamp = to_time(10**9 + round(time[index] * 1e9))
        message.feedback.positions = (-error).tolist()
        publisher.publish(message)
        if index % 2:
            message.error.positions = error.tolist()
        else:
            message.reference.positions = [0.0] * len(JOINTS)
        publisher.publish(message)
    ros.spin_until(lambda: harmonics)
    assert_known_harmonics(np.reshape(harmonics[0].data, (2, -1)), 1e-6)


def test_best_effort_controller_is_heard(ros):
    harmonics = collect_harmonics(ros, start_logger(ros, period=PERIOD))
    publisher, samples = state_publisher(ros, qos_profile_sensor_data), itertools.count(0, 2)
    ros.spin_until(lambda: publish_next(publisher, samples) or len(harmonics) > 1)
    assert_known_harmonics(np.reshape(harmonics[-1].data, (2, -1)), 0.05)


def test_killed_logger_leaves_a_readable_bag_and_the_next_does_not_touch_it(ros, tmp_path):
    settings = {"period": PERIOD, "output": str(tmp_path / "run"), "record": True}
    process = ros.start_node("logger", settings)
    publish(heard_publisher(ros, tmp_path / "run" / "bag"), range(1, 300))
    # Far less than fills a chunk, and nothing follows: only the timed flush can bring it out.
    ros.spin_until(lambda: samples_in(tmp_path / "run" / "bag") == 300, "the flush")
    process.send_signal(signal.SIGKILL)
    ros.spin_until(lambda: process.status is not None)
    file = tmp_path / "run" / "bag" / "bag.mcap"
    before = file.read_bytes()
    log = read_log(file.parent)
    assert_holds_first_errors(log, 300)
    assert "no metadata.yaml" in log.notes[0]

    assert start_logger(ros, **settings).finish() == 0
    assert (tmp_path / "run-2" / "bag" / "metadata.yaml").is_file()
    assert file.read_bytes() == before


@pytest.mark.long
def test_disk_that_takes_no_more_is_reported_and_the_harmonics_go_on(ros, tmp_path):
    settings = {"period": PERIOD, "output": str(tmp_path / "run"), "record": True}
    process = ros.start_node("logger", settings)
    publisher = heard_publisher(ros, tmp_path / "run" / "bag")
    harmonics, samples = ros.collect(Float64MultiArray, HARMONICS), itertools.count(500)
    size = (tmp_path / "run" / "bag" / "bag.mcap").stat().st_size + 60_000
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, size))
    publish(publisher, range(1, 500))
    ros.spin_until(lambda: "has stopped" in process.output(), "the report of the full disk")
    ros.spin_until(lambda: publish_next(publisher, samples) or harmonics, "the harmonics")
    assert_known_harmonics(np.reshape(harmonics[-1].data, (2, -1)))
    assert process.stop() == 1
    assert process.output().count("has stopped") == 1
    assert "Traceback" not in process.output()
    assert samples_in(tmp_path / "run" / "bag") > 100


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"setling_time": 3.0}, "Did you mean settling_time"),
        ({"period": -4.0}, "period is -4.0"),
        ({"period": 1e-9}, "at least 0.01"),
        ({"record": True, "output": "/dev/null/run"}, "output is /dev/null/run"),
    ],
)
def test_bad_parameter_stops_the_start(ros, settings, words):
    with pytest.raises(ParameterError, match=words):
        start_logger(ros, **settings)
