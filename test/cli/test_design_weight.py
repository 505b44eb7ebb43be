"""`qdob tune` writes only gains that carry the arm, and `qdob check` passes only those."""

import json

import numpy as np
import pytest
from support.designs import joints

from qdob_ros.cli.main import main
from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.closed_loop import simulate

MODELLED = {"urdf": STAND_IN_URDF, "feedforward.gravity": True, "initial_effort": "model"}
SMALL_MOTION = "format: 1\nperiod: 2.0\njoints: {joint2: {offset: 1.0, sin: [0.1]}}"


@pytest.fixture
def qdob(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A short search will do, as the verdicts are tested here and not the last few percent.
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 4)
    (tmp_path / "motion.yaml").write_text(SMALL_MOTION)

    def run(command, config, *words):
        (tmp_path / "arm.yaml").write_text(dump_config(config))
        status = main([command, "arm.yaml", *map(str, words)])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words else out + err

    return run


def shoulder(changes=(), kp=6.0):
    """Return the stand-in's shoulder alone, for which no shipped motion stands in."""
    return joints(MODELLED | dict(changes), joint2=(kp, 0.5, 0.03))


def test_tune_without_a_motion_holds_the_arm_and_says_which_poses_it_covered(qdob):
    config = shoulder({"qdob.compensate": False, "qdob.period": 1.0}, kp=0.0)
    status, text = qdob("tune", config, "--out", "tuned.yaml")
    assert status == 0 and "from all over the joint ranges. For gains that suit every" in text
    assert np.abs(simulate(load_config("tuned.yaml"), None, 1).error).max() < 0.05


@pytest.mark.long
def test_tune_refuses_when_no_quiet_gains_carry_the_arm(qdob, tmp_path, monkeypatch):
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 20)
    status, text = qdob("tune", shoulder(), "--encoder-counts", 500, "--out", "tuned.yaml")
    assert status == 1 and "In the way: the bound on the torque that the encoder's noise" in text
    assert "Give --motion" in text and "encoder_step" in text
    assert not (tmp_path / "tuned.yaml").exists()


@pytest.mark.long
def test_tune_settles_for_soft_gains_only_with_a_motion_and_says_so(qdob, tmp_path):
    # The base's axis is vertical, so it carries nothing, and a coarse encoder keeps it soft.
    base = joints(MODELLED, joint1=(0.0, 0.0, 0.03))
    (tmp_path / "motion.yaml").write_text(SMALL_MOTION.replace("joint2", "joint1"))
    options = "--encoder-counts", 3000, "--out", "tuned.yaml"
    status, text = qdob("tune", base, *options)
    assert status == 1 and "Give --motion" in text and not (tmp_path / "tuned.yaml").exists()
    status, text = qdob("tune", base, "--motion", "motion.yaml", *options)
    assert status == 0 and "so these are soft" in text and "Carries its weight" in text


def test_tune_refuses_an_effort_limit_below_the_weight(qdob, tmp_path):
    config = shoulder({"limits.joint2.effort": 0.9})
    status, text = qdob("tune", config, "--motion", "motion.yaml", "--out", "tuned.yaml")
    assert status == 1 and "limits.joint2.effort is 0.9 N·m" in text and "--motion" not in text
    assert not (tmp_path / "tuned.yaml").exists()


def test_check_fails_stable_gains_that_cannot_carry_the_arm(qdob):
    status, data = qdob("check", shoulder(kp=0.33), "--motion", "motion.yaml", "--json")
    assert (status, data["stable"], data["carries"]) == (1, False, False)
    assert data["joints"]["joint2"]["stable"] and data["poses"] == "along motion.yaml"
    assert "Raise gains.joint2.kp" in data["advice"][0]


def test_check_without_a_motion_covers_every_pose_and_says_how_to_narrow_them(qdob):
    status, text = qdob("check", shoulder(kp=1.8))
    assert status == 1 and text.startswith("CANNOT CARRY THE ARM")
    assert "from all over the joint ranges" in text and "give its motion with --motion" in text
    status, text = qdob("check", shoulder(kp=1.8), "--motion", "motion.yaml")
    assert status == 0 and "Carries its weight at" in text and "poses along motion.yaml" in text


def test_check_says_when_it_did_not_look_at_the_weight(qdob):
    config = joints({"urdf": STAND_IN_URDF, "carries_own_weight": True}, joint2=(0.33, 0.5, 0.03))
    status, text = qdob("check", config)
    assert status == 0 and "weight was not checked: carries_own_weight" in text
    status, data = qdob("check", joints(), "--json")
    assert (status, data["carries"]) == (0, None)


def test_check_takes_the_weight_from_initial_effort_without_a_urdf(qdob):
    status, text = qdob("check", joints({"initial_effort": [1.0]}, a=(0.33, 0.5, 0.03)))
    assert status == 1 and "could sag it by 0.606 rad" in text


def test_check_fails_limp_gains_also_on_an_arm_that_carries_its_own_weight(qdob):
    config = joints({"urdf": STAND_IN_URDF, "carries_own_weight": True}, joint2=(0.01, 0.5, 0.03))
    status, text = qdob("check", config.replace({"observer": "none"}))
    assert status == 1 and text.startswith("TOO LIMP") and "joint2.kp from 0.01 to 3" in text


@pytest.mark.parametrize("name", ["program.yaml", "run.csv"])
def test_program_or_log_serves_as_the_motion(qdob, tmp_path, name):
    steps = "[{move: {joint2: 0.9}, time: 1}, {move: {joint2: 1.1}, time: 1}]"
    (tmp_path / "program.yaml").write_text(f"format: 1\nsteps: {steps}")
    rows = (f"{0.01 * n},{1 + 0.1 * np.sin(n / 10)}" for n in range(200))
    (tmp_path / "run.csv").write_text("\n".join(["time,joint2.position", *rows]))
    status, data = qdob("check", shoulder(kp=1.8), "--motion", name, "--json")
    assert status == 0 and data["poses"] == f"along {name}"
    assert qdob("tune", shoulder(), "--motion", name, "--out", "tuned.yaml")[0] == 0


def test_stated_payload_counts_in_the_weight(qdob):
    status, text = qdob("check", shoulder(kp=1.8), "--motion", "motion.yaml", "--payload", 20)
    assert status == 1 and "also with 20 kg" in text
