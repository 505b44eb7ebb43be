"""A joint that slides has units and thresholds of its own, and is not averaged with angles."""

import json

import numpy as np
import pytest
from support.small_arms import RAIL, TURNTABLE_ON_RAIL, write_arm
from support.supported_arm import run_test

from qdob_ros.cli.main import main
from qdob_ros.commissioning.report import report
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.closed_loop import simulate


def printed(capsys, *words):
    assert main([*map(str, words)]) == 0
    text = capsys.readouterr().out
    return json.loads(text) if "--json" in words else text


def test_simulation_gives_lengths_apart_from_angles(tmp_path, capsys):
    config, motion = write_arm(tmp_path, TURNTABLE_ON_RAIL)
    log, words = tmp_path / "run.csv", ["simulate", config, "--motion", motion, "--cycles", 1]
    result = printed(capsys, *words, "--log", log, "--json")
    table = np.loadtxt(log, delimiter=",", skiprows=1)
    slide, turn = np.sqrt(np.mean((table[:, [1, 4]] - table[:, [2, 5]]) ** 2, axis=0))
    assert (result["steady_rms"], result["rms_unit"]) == (pytest.approx(turn), "rad")
    assert result["prismatic_steady_rms"] == pytest.approx(slide)
    assert f"{1e3 * turn:.3g} mrad RMS, and {1e3 * slide:.3g} mm RMS on" in printed(capsys, *words)


def test_rail_is_simulated_and_analysed_in_millimetres(tmp_path, capsys):
    (config, motion), log = write_arm(tmp_path, RAIL), tmp_path / "run.csv"
    texts = [
        printed(capsys, "simulate", config, "--motion", motion, "--cycles", 2, "--log", log),
        printed(capsys, "analyze", log, "--period", 1),
    ]
    texts[1] = texts[1].replace("roll+pitch+yaw, mrad", "")
    assert all("mm RMS" in text and "mrad" not in text for text in texts)


@pytest.mark.parametrize("told_by", ["heading", "urdf"])
def test_analysis_gives_lengths_apart_from_angles(told_by, tmp_path, capsys):
    write_arm(tmp_path, TURNTABLE_ON_RAIL)
    time, log = np.arange(400) / 100, tmp_path / "run.csv"
    errors = np.outer(np.sqrt(2) * np.sin(2 * np.pi * time), [0.05, 0.002])
    header = f"time,slide.error{' [m]' * (told_by == 'heading')},turn.error"
    np.savetxt(log, np.column_stack([time, errors]), delimiter=",", header=header, comments="")
    options = ["--urdf", tmp_path / "arm.urdf"] * (told_by == "urdf")
    result = printed(capsys, "analyze", log, *options, "--json")
    assert [result["rms"], result["prismatic_rms"]] == pytest.approx([0.002, 0.05], rel=1e-3)
    assert result["prediction"]["rms"] == result["prediction"]["joints"]["turn"]
    text = printed(capsys, "analyze", log, *options)
    assert "is 2.00 mrad RMS" in text and "largest on turn" in text and "is 50.0 mm RMS" in text
    assert "slide [mm]" in printed(capsys, "analyze", log, log, *options)


def test_obstacle_on_a_rail_is_a_fault_in_newtons_before_the_effort_limit(tmp_path):
    config, motion = write_arm(tmp_path, RAIL, period=2.0)
    soft = {"observer": "none", "gains.slide.kp": 1300.0, "gains.slide.kd": 100.0}
    for force, words in ((100.0, "N near the tool"), (np.inf, "N beyond its load")):
        rail = load_config(config, soft | {"contact_force": force})
        run = simulate(rail, motion, 1, hazards=["obstacle:joint=slide,at=0.6"])
        assert words in run.fault and np.abs(run.effort).max() < 120


def test_move_must_start_within_two_centimetres(tmp_path):
    config = load_config(write_arm(tmp_path, RAIL)[0])
    controller = JointController(config, RobotModel.of(config))
    controller.activate()
    controller.step(0, [0.0])
    with pytest.raises(TrajectoryError, match=r"0\.05 m from where it is.* within 0\.02 m"):
        controller.follow(Waypoints(("slide",), np.array([0, 1.0]), np.array([[0.05], [0.1]])))
    with pytest.raises(TrajectoryError, match="upper limit of 2 m"):
        controller.follow(Waypoints(("slide",), np.array([0, 9.0]), np.array([[0], [3.0]])))


def test_torque_test_moves_a_rail_by_millimetres_and_stops_at_a_centimetre(tmp_path):
    config = load_config(write_arm(tmp_path, RAIL)[0])
    sound = run_test(config, "", pose=[0.0])
    assert sound.test.passed and sound.travel[0] < 0.01
    assert sound.test.verdicts["slide"].measurement.fit.inertia == pytest.approx(13, rel=0.2)
    assert report(sound.test).splitlines()[1].split() == ["samples", *["kg"] * 3, "N", "mm"]
    pushed = run_test(config, "push:joint=slide,size=30", pose=[0.0])
    assert "more than 0.01 m," in pushed.test.problem
