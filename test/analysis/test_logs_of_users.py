"""Logs as people really have them. The files in logs/cases are made up, in public layouts."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import example_bags as bags
from support.command import qdob
from support.known_signals import JOINTS, assert_known_harmonics, error_at, stamps

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.logs.read import LogOptions, read_log
from qdob_ros.analysis.run_analysis import analyze
from qdob_ros.simulation.run import Run

CASES = Path(__file__).parent / "logs" / "cases"
TIME = np.arange(400) * 0.02
WAVE = np.sin(np.pi * TIME)


def report(path, *words):
    answer = qdob("analyze", path, *words, "--json")
    assert answer.status == 0, answer.errors
    return answer.output


def first_harmonics(result):
    return {name: joint["harmonics"][0] for name, joint in result["joints"].items()}


def write(path, columns):
    table = np.column_stack([TIME, *columns.values()])
    np.savetxt(path, table, "%.9g", ",", header=",".join(["time", *columns]), comments="")
    return path


def test_flicker_of_a_parked_joint_does_not_set_the_period():
    result = report(CASES / "idle_joint.csv")
    assert result["period"] == pytest.approx(4, rel=1e-4)
    assert first_harmonics(result)["pan"] == pytest.approx(0.6, rel=1e-3)


def test_joints_that_are_parked_far_from_zero_do_not_count():
    result = report(CASES / "parked_joints.csv")
    assert result["parked_joints"] == ["lift", "wrist"]
    assert result["rms"] == pytest.approx(0.05 / np.sqrt(2), rel=1e-2)
    assert result["repeating_share"] > 0.999
    assert "largest on pan" in qdob("analyze", CASES / "parked_joints.csv").output


def test_rest_after_the_motion_is_left_out():
    result = report(CASES / "rest_after_motion.csv")
    assert result["period"] == pytest.approx(2, rel=1e-4)
    assert (result["start"], result["cycles"]) == (0, 6)
    assert first_harmonics(result)["lift"] == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize(("before", "after"), [(30, 0), (20, 20), (1, 60)])
def test_noisy_rest_on_either_side_does_not_change_the_period(before, after):
    time = stamps(before + 12 + after, 0.02)
    noise = np.random.default_rng(0).normal(0, 1e-3, len(time))
    position = 0.3 * np.sin(np.pi * np.clip(time - before, 0, 12)) + noise
    analysis = analyze(Log(("a",), time, position=position[:, None]))
    assert analysis.period == pytest.approx(2, rel=1e-3)
    assert analysis.harmonics[0, 0] == pytest.approx(0.3, rel=1e-2)


def test_log_that_only_nearly_repeats_gets_a_warning():
    (finding,) = report(CASES / "under_two_cycles.csv")["findings"]
    assert finding["level"] == "warning" and "does not repeat exactly" in finding["title"]


@pytest.mark.parametrize(("frequency", "decay"), [(1.25, 8), (0.5, 15), (2.33, 30), (0.75, 5)])
def test_transient_that_dies_away_does_not_multiply_the_period(frequency, decay):
    time = stamps(40, 0.01)
    transient = 0.8 * np.exp(-time / decay) * np.sin(2 * np.pi * frequency * time)
    error = np.sin(2 * np.pi * time) + transient
    assert analyze(Log(("a",), time, error=error[:, None])).period == pytest.approx(1, rel=1e-3)


def test_angle_that_wraps_is_unwrapped_with_a_note():
    result = report(CASES / "wrapped_angle.csv")
    assert first_harmonics(result)["roll"] == pytest.approx(2e-3, rel=1e-2)
    assert result["rms"] < 2e-3 and "roll" in result["notes"][0]


@pytest.mark.parametrize(
    ("reference", "position"),
    [
        (np.pi + WAVE, (np.pi + 0.99 * WAVE + np.pi) % (2 * np.pi) - np.pi),
        (WAVE % (2 * np.pi), 0.99 * WAVE),
        (WAVE, 0.99 * WAVE - 4 * np.pi),
        (np.pi * TIME % (2 * np.pi), (np.pi * TIME - 0.01 * WAVE + 3) % (2 * np.pi) - 3),
        (179.5 + WAVE, (179.5 + 0.99 * WAVE + 180) % 360 - 180),
    ],
)
def test_every_way_of_wrapping_gives_the_true_error(tmp_path, reference, position):
    log = read_log(write(tmp_path / "a.csv", {"a.reference": reference, "a.position": position}))
    np.testing.assert_allclose(log.error[:, 0], 0.01 * WAVE, atol=1e-5)
    np.testing.assert_allclose(log.reference - log.position, log.error, atol=1e-5)


def test_square_wave_and_a_length_are_not_taken_for_wrapped_angles(tmp_path):
    square, saw = 3.0 * np.sign(WAVE + 0.01), TIME % (2 * np.pi)
    log = read_log(write(tmp_path / "a.csv", {"a.position": square, "b.position [m]": saw}))
    np.testing.assert_allclose(log.position, np.column_stack([square, saw]), atol=1e-7)


def test_measured_spindle_gives_the_harmonics_of_its_unevenness(tmp_path):
    angle = (np.pi * TIME + 0.1 * WAVE) % (2 * np.pi)
    result = report(write(tmp_path / "a.csv", {"a.position": angle}))
    assert result["period"] == pytest.approx(2, rel=1e-4)
    assert first_harmonics(result)["a"] == pytest.approx(0.1, rel=1e-2)


def test_rtde_recording_gives_target_less_actual():
    result = report(CASES / "ur_rtde.csv")
    assert result["period"] == pytest.approx(2, rel=1e-4)
    amplitudes = list(first_harmonics(result).values())
    np.testing.assert_allclose(amplitudes, 1e-3 * np.arange(1, 7), rtol=1e-2)


@pytest.mark.parametrize(
    ("reference", "position", "other"),
    [
        ("q_d[0]", "q[0]", "dq[0]"),
        ("target_q_0", "actual_q_0", "actual_current_0"),
        ("j1_target_pos", "j1_actual_pos", "j1_target_vel"),
        ("cmd_elbow", "meas_elbow", "elbow_temperature"),
        ("JointPosCmd1", "JointPos1", "JointTorque1"),
        ("desired.positions.0", "actual.positions.0", "actual.velocities.0"),
    ],
)
def test_headings_are_understood_in_any_order_of_their_words(tmp_path, reference, position, other):
    columns = {reference: WAVE, position: 0.99 * WAVE, other: 5 * WAVE, "robot_mode": 7 + 0 * WAVE}
    log = read_log(write(tmp_path / "a.csv", columns))
    np.testing.assert_allclose(log.error, 0.01 * WAVE[:, None], atol=1e-8)


def test_counters_and_stamps_are_no_measured_signals(tmp_path):
    columns = {"header.seq": 50 * TIME, "header.stamp.nsecs": 1e9 * (TIME % 1), "height": WAVE}
    assert read_log(write(tmp_path / "a.csv", columns)).joints == ("height",)


@pytest.mark.parametrize("name", ["rostopic_echo.csv", "ros2_topic_echo.csv"])
def test_echoed_joint_states_give_their_positions_by_name(name):
    result = report(CASES / name)
    assert result["period"] == pytest.approx(2, rel=1e-3)
    assert result["joints"]["hip"]["harmonics"][0] == pytest.approx(0.4, rel=1e-2)
    assert result["joints"]["knee"]["harmonics"][1] == pytest.approx(0.1, rel=1e-2)
    assert result["parked_joints"] == (["ankle"] if "ros2" in name else [])


def test_echo_with_a_gripper_and_a_changing_order_of_joints(tmp_path):
    lines = ["WARNING: topic [/joint_states] does not appear to be published yet"]
    for sample, value in enumerate(WAVE):
        stamp = f"{5 + sample // 50},{sample % 50 * 20_000_000},base"
        joints = f"a,b,{value},0.5" if sample % 3 < 2 else f"b,a,0.5,{value}"
        lines += [f"{stamp},{joints},0.0,0.0,,", f"{stamp},finger,0.02,,"]
    (tmp_path / "echo.csv").write_text("\n".join(lines))
    log = read_log(tmp_path / "echo.csv")
    assert log.joints == ("a", "b") and "finger" in log.notes[0]
    np.testing.assert_allclose(log.position[:, 0], WAVE)
    np.testing.assert_allclose(log.time, TIME, atol=1e-9)


@pytest.mark.parametrize("version", [1, 2])
def test_echoed_controller_state_gives_the_error(tmp_path, version):
    fields = ("positions0", "velocities0", "time_from_start")
    points = [f"field.{p}.{field}" for p in ("desired", "actual", "error") for field in fields]
    head = "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.joint_names0"
    lines = [",".join([head, *points])] * (version == 1)
    for sample, value in enumerate(WAVE):
        ns = 10**9 + sample * 20_000_000
        stamp = f"{ns},{sample},{ns}" if version == 1 else f"{ns // 10**9},{ns % 10**9}"
        end = "0" if version == 1 else ",,0,0"
        values = ",".join(f"{share * value},7.0,{end}" for share in (1, 0.99, 0.01))
        lines.append(f"{stamp},,elbow,{values}")
    (tmp_path / "echo.csv").write_text("\n".join(lines))
    log = read_log(tmp_path / "echo.csv")
    assert log.joints == ("elbow",)
    np.testing.assert_allclose(log.error[:, 0], 0.01 * WAVE, atol=1e-12)


@pytest.mark.parametrize("name", ["rostopic_echo.csv", "ros2_topic_echo.csv"])
def test_echo_that_a_spreadsheet_saved_gives_the_same(tmp_path, name):
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", (CASES / name).read_text().replace(",", "; "))
    (tmp_path / name).write_text(text.replace("-", "−"), "utf-8")
    np.testing.assert_array_equal(
        read_log(tmp_path / name).position, read_log(CASES / name).position
    )


def test_text_in_the_place_of_an_echoed_position_shifts_nothing(tmp_path):
    text = (CASES / "ros2_topic_echo.csv").read_text()
    (tmp_path / "echo.csv").write_text(text.replace("0.050133", "#DIV/0!", 1))
    log = read_log(tmp_path / "echo.csv")
    assert np.all(log.position[:, 2] == 0.7) and "1 lines are damaged" in log.notes[0]


def test_positions_beside_velocities_are_the_only_measured_signals(tmp_path):
    log = read_log(write(tmp_path / "a.csv", {"position0": WAVE, "velocity0": 9 * WAVE}))
    assert log.joints == ("joint[0]",)


def test_columns_of_an_echo_can_still_be_chosen_by_number():
    options = LogOptions(sample_time=0.04, columns={"x.position": "8"})
    assert np.ptp(read_log(CASES / "ros2_topic_echo.csv", options).position) < 0.21


def test_joint_names_survive_our_own_csv(tmp_path):
    names = ("left/elbow", "right/elbow", "/arm/target pos", "wrist.3", "A,B")
    signal = np.outer(WAVE, np.arange(1, 6) / 10)
    Run(names, 2.0, 4, TIME, TIME // 2, signal, 0.9 * signal, signal, 2 * signal).write_csv(
        tmp_path / "run.csv"
    )
    assert read_log(tmp_path / "run.csv").joints == names


def test_two_arms_in_a_plotjuggler_export_keep_their_joints_apart(tmp_path):
    columns = {f"/joint_states/{side}/elbow/position": WAVE for side in ("left", "right")}
    assert read_log(write(tmp_path / "a.csv", columns)).joints == ("left/elbow", "right/elbow")


@pytest.mark.parametrize(
    "parts",
    [
        [(400, 800), (0, 400)],
        [(0, 200), (500, 600), (200, 500), (600, 800)],
        [(0, 500), (450, 800)],
    ],
    ids=["files out of order", "messages out of order", "files that overlap"],
)
def test_bag_is_read_by_the_times_of_its_messages(tmp_path, parts):
    messages = bags.known_messages()
    bag = bags.write_humble_bag(tmp_path / "bag", *(messages[a:b] for a, b in parts))
    log = read_log(bag)
    assert log.joints == JOINTS
    np.testing.assert_allclose(log.error, error_at(bags.TIME, bags.PERIOD), atol=1e-12)
    assert_known_harmonics(analyze(log).harmonics)


def test_post_mortem_shorter_than_two_periods_gets_a_report_with_its_fault(tmp_path):
    path = write(tmp_path / "fault.csv", {"a.reference": TIME, "a.position": 0.99 * TIME})
    title = '"# qdob_ros post-mortem format 1: a is blocked, it seems."\n'
    path.write_text(title + path.read_text())
    for words in ([], ["--period", "6"]):
        result = report(path, *words, "--out", tmp_path / "report")
        assert result["period"] is None
        assert result["joints"]["a"]["peak"] == pytest.approx(0.01 * TIME[-1])
        assert "a is blocked, it seems." in result["findings"][0]["evidence"]
    path.write_text(path.read_text().replace("format 1", "format 3"))
    assert "format 3" in qdob("analyze", path).errors
