import json

import numpy as np
import pytest
import yaml
from support.small_arms import UPRIGHT, example_urdf, write_arm

from qdob_ros.cli.main import main
from qdob_ros.parameters.shipped import shipped_file

PAPER = str(shipped_file("paper.yaml"))


def write_config(folder, joint, **parameters):
    parameters = {
        "joints": [joint],
        "sample_time": 0.002,
        "qdob": {"period": 4.0},
        "gains": {joint: {"kp": 3.0, "kd": 0.5, "inertia": 0.03}},
        "limits": {joint: {"effort": 4.0}},
    } | parameters
    path = folder / "arm.yaml"
    path.write_text(yaml.safe_dump({"qdob_controller": {"ros__parameters": parameters}}))
    return str(path)


def test_default_run_reports_what_its_log_shows(tmp_path, capsys):
    log = tmp_path / "run.csv"
    assert main(["simulate", "--cycles", "1", "--loss", "0.02", "--log", str(log), "--json"]) == 0
    printed = capsys.readouterr()
    result, table = json.loads(printed.out), np.loadtxt(log, delimiter=",", skiprows=1)
    assert log.read_text().startswith("time,joint1.reference,joint1.position,joint1.effort,")
    rms = np.sqrt(np.mean((table[:, 1::3] - table[:, 2::3]) ** 2))
    assert result["cycle_rms"] == [result["steady_rms"]] == [pytest.approx(rms)]
    assert 1930 < len(table) < 1990
    assert printed.err == ""


def test_unstable_tuning_is_run_with_a_warning_and_its_fault_is_the_verdict(capsys):
    limit = "limits.joint6.position_error=0.01"
    assert main(["simulate", PAPER, "--delay", "2", "--cycles", "1", "--set", limit]) == 1
    printed = capsys.readouterr()
    assert "joint4 is unstable" in printed.err
    assert "joint" in printed.out.partition("Fault at")[2]


def test_one_joint_of_the_stand_in_is_simulated_without_a_urdf(tmp_path, capsys):
    config = write_config(tmp_path, "joint2")
    assert main(["simulate", config, "--cycles", "1", "--observer", "dob", "--json"]) == 0
    assert 0 < json.loads(capsys.readouterr().out)["steady_rms"] < 0.02


def test_other_arm_needs_its_urdf_and_a_motion(tmp_path, capsys):
    joint = "wrist_3_joint"
    words = ["simulate", write_config(tmp_path, joint), "--cycles", "1", "--observer", "dob"]
    assert main(words) == 2
    assert "--set urdf=FILE" in capsys.readouterr().err
    words += ["--set", f"urdf={example_urdf('ur5_robot')}"]
    assert main(words) == 2
    assert "--motion" in capsys.readouterr().err
    motion = tmp_path / "wave.yaml"
    motion.write_text(f"format: 1\nperiod: 4\njoints: {{{joint}: {{cos: [0.3]}}}}")
    assert main([*words, "--motion", str(motion), "--json"]) == 0
    assert 0 < json.loads(capsys.readouterr().out)["steady_rms"] < 0.03


def test_hazards_are_rehearsed_and_the_report_has_the_true_motion(tmp_path, capsys):
    words = ["simulate", write_config(tmp_path, "joint1"), "--cycles", "1", "--observer", "dob"]
    words += ["--hazard", "freeze:at=3.6", "--hazard", "push:at=3.6,size=5"]
    main([*words, "--json"])
    result = json.loads(capsys.readouterr().out)
    assert result["top_speed"]["joint1"] > 10 and result["travel"]["joint1"] > 2
    main(words)
    assert f"joint1  {result['top_speed']['joint1']:7.3f} rad/s" in capsys.readouterr().out


def test_gains_that_pass_check_meet_a_flexible_joint(capsys):
    assert main(["check", str(shipped_file("flexible_joint.yaml"))]) == 0
    assert main(["simulate", "--plant", "flexible:encoder=motor", "--cycles", "1"]) == 0
    assert main(["simulate", "--plant", "flexible", "--cycles", "1"]) == 1
    assert "stop was" in capsys.readouterr().out.partition("Fault at")[2]


def test_run_with_no_state_at_all_still_ends_in_a_report(tmp_path, capsys):
    words = ["simulate", write_config(tmp_path, "joint2"), "--cycles", "1", "--hazard", "outage"]
    assert main([*words, "--log", str(tmp_path / "run.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cycle_rms"] == [None]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--set", "observer"], "KEY=VALUE"),
        (["--set", "qdob.perod=4"], "qdob.period"),
        (["--delay", "-1"], "loop_delay"),
        (["--cycles", "0"], "cycles is 0"),
        (["--jitter", "30"], "such as 0.3"),
        (["--hazard", "sign:joint=joint1"], "only joint2"),
        (["--hazard", "brakes:at=120"], "more --cycles"),
        (["--stop-at", "-1"], "0 s or later"),
        (["--plant", "geared:seed=-1"], "whole number"),
        (["--motion", "missing.yaml"], "missing.yaml"),
        (["--log", "missing/run.csv"], "folder that exists"),
        (["--log", "arm.yaml"], "the log is CSV"),
    ],
)
def test_bad_option_is_refused_with_its_cause(words, reason, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", write_config(tmp_path, "joint2"), *words]) == 2
    assert reason in capsys.readouterr().err


def test_joint_that_never_moves_is_a_negative_verdict(tmp_path, capsys):
    config, motion = write_arm(tmp_path, UPRIGHT, period=2.0)
    soft = ["--set", "gains.shoulder.kp=6", "--set", "gains.shoulder.kd=0.1", "--observer", "none"]
    assert main(["simulate", config, "--motion", motion, "--cycles", "1", *soft]) == 1
    printed = capsys.readouterr().out
    assert "shoulder does not move, although its reference does" in printed
    assert "Fault" not in printed
