"""The corrector between a client and a stand-in for MotoROS2, or our own simulator, over DDS."""

import signal
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from action_msgs.msg import GoalStatus
from std_msgs.msg import Float64
from support import motoros2
from support.command import qdob
from support.corrector_cell import Client
from support.motoros2 import MotoRos2, code

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.nodes.common.goal import Result
from qdob_ros.parameters.shipped import CORRECTOR_CONFIG
from qdob_ros.robot.program import Goal
from qdob_ros.robot.urdf import STAND_IN_JOINTS as JOINTS
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plants import PlantChoice
from qdob_ros.simulation.position_arm import PositionArm
from qdob_ros.trajectory.checks import curve_from

HOME, AWAY = np.zeros(6), np.array([0.4, 0.3, -0.3, 0.2, -0.4, 0.3])
THERE, BACK = Goal(AWAY, 1.2), Goal(HOME, 1.2)
OUT, IN = THERE.waypoints(JOINTS, HOME), BACK.waypoints(JOINTS, AWAY)
MOTOMAN = {"arm_action": motoros2.ACTION, "max_points": 200, "interpolation": "cubics"}
PACE = 5.0


def write_file(folder, changes):
    (folder / "arm.yaml").write_text(dump_config(load_config(CORRECTOR_CONFIG, changes)))
    return folder / "arm.yaml"


def motoman(ros, folder, plant="cascade:rate=100", changes=()):
    """Return the client, the arm's driver and the corrector's process."""
    process = ros.start_node("corrector", file=write_file(folder, MOTOMAN | dict(changes)))
    arm = PositionArm(PlantChoice.parse(plant), STAND_IN_URDF, JOINTS, HOME)
    client, node = Client(ros, JOINTS), rclpy.create_node("motoman", start_parameter_services=False)
    ros.spin_until(lambda: "is not there" in client.status.get("message", ""), "the corrector")
    driver = MotoRos2(ros.add(node), arm, PACE)
    client.wait_until_ready()
    return client, driver, process


@pytest.mark.long
def test_goals_pass_unchanged_until_compensation_is_on_and_then_gain(ros, tmp_path):
    learned = {"qdob.compensate": False, "qdob.warm_start": str(tmp_path / "learned.npz")}
    client, driver, process = motoman(ros, tmp_path, changes=learned)
    plain = client.errors(HOME, [THERE, BACK] * 2)[2:]
    for field in ("times", "positions", "velocities", "accelerations"):
        np.testing.assert_allclose(
            getattr(driver.received[0], field), getattr(OUT, field), atol=1e-9
        )
    ros.spin_until(lambda: client.status["corrected_share"])
    assert float(client.status["corrected_share"]) < 0.5 and float(client.status["lag_ms"]) > 55

    assert "cannot change while running" in client.set("max_points", 50).reason
    assert client.set("qdob.compensate", True).successful
    corrected = client.errors(HOME, [THERE, BACK] * 2)
    assert corrected[0] < plain[0] / 3 and np.all(corrected[2:] < plain / 8)
    curve = curve_from(replace(IN, accelerations=None), JOINTS, None)
    assert client.feedback
    for each in client.feedback:
        time = each.desired.time_from_start.sec + each.desired.time_from_start.nanosec / 1e9
        np.testing.assert_allclose(each.desired.positions, curve.at(time)[0], atol=1e-6)
        gap = np.subtract(each.desired.positions, each.actual.positions)
        np.testing.assert_allclose(each.error.positions, gap, atol=1e-12)

    # The arm would not even answer so many points.
    dense = client.run(Goal(AWAY, 1.2, spacing=0.002).waypoints(JOINTS, HOME))
    assert float(dense["rms_error"]) < plain[0] / 8 and not driver.refusals

    assert process.stop() == 0
    ros.spin_until(lambda: not client.action.server_is_ready())
    client.status = {}
    ros.start_node(
        "corrector", file=write_file(tmp_path, MOTOMAN | learned | {"qdob.compensate": True})
    )
    client.wait_until_ready()
    assert client.errors(driver.arm.command, [BACK])[0] < plain[1] / 8


def test_each_refusal_and_failure_of_the_arm_reaches_the_client(ros, tmp_path):
    client, driver, _ = motoman(ros, tmp_path)
    client.errors(HOME, [THERE, BACK] * 2)

    def refusal(waypoints=OUT, edit=lambda _: None):
        edit((message := client.message(waypoints)).trajectory)
        answer = client.outcome(client.send(message))
        assert answer.status == GoalStatus.STATUS_ABORTED
        assert answer.result.error_code == code(driver.refusals[-1])
        return driver.refusals[-1], answer.result.error_string

    def sliced(rows=slice(None), columns=slice(None)):
        return replace(
            OUT,
            joints=JOINTS[columns],
            times=OUT.times[rows],
            positions=OUT.positions[rows, columns],
            velocities=OUT.velocities[rows, columns],
            accelerations=None,
        )

    for own, waypoints in {
        motoros2.TOO_SMALL: sliced(slice(1)),
        motoros2.MOVING_END: sliced(slice(6)),
        motoros2.INCOMPLETE: sliced(columns=slice(5)),
        motoros2.VELOCITIES: replace(OUT, velocities=None, accelerations=None),
        motoros2.UNKNOWN_JOINT: replace(OUT, joints=(*JOINTS[:5], "other")),
        motoros2.DUPLICATE_JOINT: replace(OUT, joints=(*JOINTS[:5], JOINTS[0])),
        motoros2.INVALID_TIME: replace(OUT, times=0 * OUT.times),
        motoros2.BACKWARD_TIME: replace(OUT, times=np.append(OUT.times[:-1], 0.5)),
        motoros2.TOO_FAST: replace(OUT, times=OUT.times / 10, velocities=40 * OUT.velocities),
    }.items():
        given, text = refusal(waypoints)
        assert given == own and text.startswith(f"Refusal {own} It was not corrected: ")
    assert refusal(edit=lambda x: x.points[3].positions.pop())[0] == motoros2.POSITIONS
    assert refusal(IN)[0] == motoros2.WRONG_START
    driver.servo_on = False
    assert refusal()[0] == motoros2.SERVO_OFF
    driver.servo_on, driver.trajectory_mode = True, False
    assert refusal()[0] == motoros2.WRONG_MODE
    driver.trajectory_mode, driver.arm.speed = True, 0.0

    # A second goal is refused, and the first goes on. Having paused, it is late.
    first = client.send(client.message(OUT))
    assert refusal(IN)[0] == motoros2.IN_MOTION
    since = driver.arm.time
    ros.spin_until(lambda: driver.arm.time > since + 0.6)
    driver.arm.speed = 1.0
    assert client.outcome(first).result.error_code == code(motoros2.OFF_TIME)

    handle = client.send(client.message(BACK.waypoints(JOINTS, driver.arm.command)))
    driver.alarm()
    assert client.outcome(handle).result.error_code == code(motoros2.ALARM)

    driver.arm.speed = 0.1
    handle = client.send(client.message(BACK.waypoints(JOINTS, driver.arm.command)))
    handle.cancel_goal_async()
    answer = client.outcome(handle)
    assert (answer.status, answer.result.error_code) == (
        GoalStatus.STATUS_CANCELED,
        code(motoros2.CANCELLED),
    )
    assert not driver.arm.busy
    ros.spin_until(lambda: len(client.ends) == sum(x["phase"] == "started" for x in client.events))
    assert {event["phase"] for event in client.ends[4:]} == {"cut short"}


def test_tolerances_are_about_the_users_goal(ros, tmp_path):
    client, driver, _ = motoman(ros, tmp_path, "compliant:rate=100")
    client.errors(HOME, [THERE, BACK] * 3)
    sag = np.abs(driver.arm.command - HOME).max()
    # The command has stayed off the goal by more than the arm lets a goal start from it.
    assert sag > 0.002 > 30 * motoros2.PULSE
    client.run(OUT, goal=0.002, path=0.004)
    assert np.abs(driver.arm.command - AWAY).max() > 0.002

    result = client.outcome(client.send(client.message(IN, goal=1e-6, goal_time=0.5))).result
    assert result.error_code in (Result.GOAL_TOLERANCE_VIOLATED, code(motoros2.OFF_GOAL))
    driver.arm.speed = 0.3
    driver.arm.rig.add(Hazard("brakes", "joint1"))
    answer = client.outcome(
        client.send(client.message(THERE.waypoints(JOINTS, driver.arm.command), path=0.01))
    )
    assert (answer.status, answer.result.error_code) == (
        GoalStatus.STATUS_ABORTED,
        Result.PATH_TOLERANCE_VIOLATED,
    )
    assert "On the path, joint" in answer.result.error_string
    assert not driver.arm.busy and abs(driver.arm.command[0]) < 0.3


def test_slider_keeps_a_run_from_being_learned_and_the_arm_outlives_the_node(ros, tmp_path):
    slider = {"speed_scaling_topic": "slider", "speed_scaling_full": 100.0}
    client, driver, process = motoman(ros, tmp_path, changes=slider)
    # As a driver does: a single message is lost if the node has not yet found its publisher.
    send = ros.publisher(Float64, "slider").publish
    ros.spin_until(lambda: send(Float64(data=99.0)) or client.status["speed_factor"] == "0.99")
    assert client.run(OUT)["phase"] == "disturbed"
    assert "learned from 0 runs" in qdob("moves").output

    driver.arm.speed = 0.0
    client.send(client.message(IN))
    process.send_signal(signal.SIGKILL)
    ros.spin_until(lambda: process.status is not None)
    driver.arm.speed = 1.0
    ros.spin_until(lambda: not driver.arm.busy)
    np.testing.assert_allclose(driver.arm.command, HOME, atol=1e-9)


@pytest.mark.long
def test_goal_fails_with_a_reason_if_the_arm_does_not_answer_or_the_node_is_ended(ros, tmp_path):
    client, driver, process = motoman(ros, tmp_path, changes={"qdob.compensate": False})
    dense = Goal(AWAY, 1.2, spacing=0.004).waypoints(JOINTS, HOME)
    answer = client.outcome(client.send(client.message(dense)))
    assert answer.status == GoalStatus.STATUS_ABORTED
    assert "It had 301 points. Send at most 200." in answer.result.error_string

    driver.arm.speed = 0.0
    result = client.send(client.message(OUT)).get_result_async()
    ros.spin_until(lambda: len(client.feedback) > 2)
    process.send_signal(signal.SIGINT)
    ros.spin_until(result.done)
    assert "shut down" in result.result().result.error_string and not driver.arm.busy
    ros.spin_until(lambda: process.status == 0)


@pytest.mark.long
def test_simulator_logger_watch_and_analyze_serve_the_corrector(ros, tmp_path):
    file = write_file(tmp_path, {"qdob.compensate": False})
    ros.start_node("corrector", file=file)
    logger = ros.start_node("logger", {"config": file, "record": True, "output": tmp_path / "log"})
    client = Client(ros, JOINTS)
    ros.spin_until(client.action.server_is_ready)
    assert "is not there" in client.outcome(client.send(client.message(OUT))).result.error_string
    ros.start_node(
        "simulator", {"config": file, "plant": "cascade:rate=42", "real_time_factor": PACE}
    )
    client.wait_until_ready()
    ros.spin_until(lambda: ros.node.count_subscribers("/qdob_corrector/move") > 1, "the logger")
    errors = client.errors(HOME, [THERE, BACK] * 2)
    view = qdob("watch", "--once").output
    assert "/qdob_corrector is measuring" in view and "qdob.compensate true" in view
    assert logger.stop() == 0 and (tmp_path / "log" / "report.html").exists()
    report = qdob("analyze", tmp_path / "log" / "bag", "--json").output
    assert [move["name"] for move in report["moves"]["each"]] == ["1", "2"]
    assert report["lags"]["path_rms"] == pytest.approx(errors.mean(), rel=0.2)
    assert report["findings"][0]["changes"] == {"qdob.compensate": True}

    # A goal may replace another, and may leave out where it starts.
    assert client.set("qdob.compensate", True).successful
    first = client.send(client.message(Goal(AWAY, 200.0).waypoints(JOINTS, HOME)))
    point = replace(
        OUT,
        times=OUT.times[-1:],
        positions=OUT.positions[-1:],
        velocities=OUT.velocities[-1:],
        accelerations=None,
    )
    second = client.outcome(client.send(client.message(point))).result
    assert second.error_code == 0 and "came while the arm moved" in second.error_string
    assert client.outcome(first).status == GoalStatus.STATUS_ABORTED
    assert client.run(replace(point, positions=HOME[None]))["learned"] == "true"
