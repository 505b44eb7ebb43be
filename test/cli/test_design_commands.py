"""`qdob check`, `tune`, `identify` and `bode` as a user meets them."""

import json
import sys

import numpy as np
import pytest
import yaml
from support.small_arms import joint, urdf, write_arm

from qdob_ros.cli.main import main
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file

PAPER = shipped_file("paper.yaml")

TWO_JOINTS = """
left:
  qdob_controller:
    ros__parameters:
      joints: [a, b]
      sample_time: 0.002
      qdob.period: 2.0
      state_timeout: 0.2
      gains:
        a: &gains {kp: 3.0, kd: 0.5, inertia: 0.03}
        b: *gains
      limits: {a: {effort: 4.0}, b: {effort: 4.0}}
  qdob_logger:
    ros__parameters: {period: 2.0}
"""


@pytest.fixture
def qdob(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "arm.yaml").write_text(TWO_JOINTS)

    def run(*words):
        status = main(list(map(str, words)))
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words else out + err

    return run


def write_log(path, delay, ripple):
    """Write two rigid joints, of 0.02 and 0.05 kg·m², with the efforts that their motion needs."""
    time = 0.002 * np.arange(4000)[:, None]
    waves = [(0.3, 1.5), (ripple, np.array([11, 14])), (ripple / 3, np.array([29, 33]))]
    ahead = time + 0.002 * (delay + 0.5)
    angles = sum(size * np.sin(omega * time) for size, omega in waves)
    speeds = sum(size * omega * np.cos(omega * ahead) for size, omega in waves)
    accelerations = sum(-size * omega**2 * np.sin(omega * ahead) for size, omega in waves)
    efforts = accelerations * [0.02, 0.05] + 0.04 * np.sign(speeds)
    table = np.hstack([time, angles.round(6), efforts])
    heading = "time,a.position,b.position,a.effort,b.effort"
    np.savetxt(path, table, delimiter=",", header=heading, comments="")


def test_check_gives_the_verdict_as_its_status_and_names_the_joints(qdob):
    status, data = qdob("check", PAPER, "--delay", 1, "--json")
    unstable = {name: joint for name, joint in data["joints"].items() if not joint["stable"]}
    assert (status, data["stable"], data["coupled"]["stable"]) == (1, False, False)
    assert {name: joint["max_delay"] for name, joint in unstable.items()} == {
        "joint4": 0,
        "joint6": 0,
    }
    assert 0 < data["joints"]["joint2"]["convergence_factor"] < 1


def test_check_without_pinocchio_says_that_coupling_was_not_checked(qdob, monkeypatch):
    monkeypatch.delitem(sys.modules, "qdob_ros.robot.model", raising=False)
    monkeypatch.setitem(sys.modules, "pinocchio", None)
    status, text = qdob("check", PAPER)
    assert status == 0 and "Coupling between joints was not checked: Pinocchio" in text
    assert "joint4, joint6: one more sample of delay is too much" in text.split("What to change")[1]


@pytest.mark.long
def test_identify_then_tune_change_only_their_own_keys(qdob, tmp_path):
    write_log("run.csv", delay=1, ripple=0.004)
    assert qdob("identify", "run.csv", "--config", "arm.yaml", "--out", "measured.yaml")[0] == 0
    status, data = qdob("tune", "measured.yaml", "--out", "tuned.yaml", "--json")
    tuned = load_config("tuned.yaml")
    assert status == 0 and data["joints"]["b"]["max_delay"] >= 2
    assert tuned.gains.inertia == pytest.approx([0.02, 0.05], rel=0.01) and tuned.loop_delay == 1
    assert tuned.gains.kp[1] > 1.5 * tuned.gains.kp[0]
    assert tuned["state_timeout"] == 0.2
    nodes = yaml.safe_load((tmp_path / "tuned.yaml").read_text())["left"]
    assert nodes["qdob_logger"] == {"ros__parameters": {"period": 2.0}}


def test_a_poor_run_is_a_negative_verdict_and_writes_nothing(qdob, tmp_path):
    write_log("run.csv", delay=1, ripple=0.0)
    status, text = qdob("identify", "run.csv", "--config", "arm.yaml", "--out", "measured.yaml")
    assert status == 1 and "too poor to tell" in text
    assert not (tmp_path / "measured.yaml").exists()


def test_tune_that_finds_nothing_is_a_negative_verdict_and_writes_nothing(qdob, tmp_path):
    status, text = qdob("tune", "arm.yaml", "--encoder-counts", 1, "--delay", 0, "--out", "t.yaml")
    assert status == 1 and "No design is stable and quiet" in text
    assert not (tmp_path / "t.yaml").exists()


def test_bode_draws_six_figures_and_gives_the_bands(qdob, tmp_path):
    status, data = qdob("bode", "arm.yaml", "--joint", "b", "--out", "plots", "--json")
    assert status == 0 and data["bands"][0] == pytest.approx([0.75 * np.pi, 1.25 * np.pi], rel=0.01)
    assert [(tmp_path / path).read_bytes()[1:4] for path in data["figures"]] == [b"PNG"] * 6


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("check arm.yaml --delay -1", "loop_delay"),
        ("check arm.yaml --inertia-error 20", "a fraction"),
        ("check arm.yaml --resonance nan", "resonance"),
        ("check arm.yaml --damping 0.1", "--resonance"),
        ("check arm.yaml --motion arm.yaml", "`urdf` is not set"),
        ("tune arm.yaml --out arm.yaml", "would be lost"),
        ("tune arm.yaml --out missing/tuned.yaml", "folder that exists"),
        ("tune arm.yaml --out tuned.yaml --encoder-counts 0", "at least 1"),
        ("bode arm.yaml --joint c", "only a, b"),
        ("identify run.csv --out measured.yaml", "go together"),
        ("identify run.csv", "lacks positions or commanded efforts"),
    ],
)
def test_bad_input_is_refused_with_the_reason(qdob, tmp_path, words, reason):
    (tmp_path / "run.csv").write_text("time,a.error\n0,0\n0.1,0\n0.2,0\n")
    status, text = qdob(*words.split())
    assert status == 2 and reason in text
    assert (tmp_path / "arm.yaml").read_text() == TWO_JOINTS


def test_a_stated_resonance_that_fails_makes_the_verdict_negative(qdob):
    assert qdob("check", "arm.yaml")[0] == 0
    status, text = qdob("check", "arm.yaml", "--resonance", 80, "--damping", 0.02)
    assert status == 1 and text.startswith("NOT SURE TO STAND THE STATED ERROR")


@pytest.mark.parametrize(
    ("gains", "status", "words"),
    [
        ("{p: 30.0, d: 1.0}", 0, "The fallback is stable"),
        ("{p: 30.0, d: 0.01}", 1, "Under the fallback, b oscillates"),
        ("{p: -1}", 2, "gains.b.p of /**/fallback_controller is -1"),
    ],
)
def test_check_covers_the_fallbacks_gains(qdob, tmp_path, gains, status, words):
    (tmp_path / "ros2_control.yaml").write_text(
        "/**/fallback_controller:\n  ros__parameters:\n    command_interfaces: [effort]\n"
        f"    gains: {{a: {{p: 30.0, d: 1.0}}, b: {gains}}}\n"
    )
    answer = qdob("check", "arm.yaml", "--controllers", "ros2_control.yaml")
    assert answer[0] == status and words in answer[1]


def test_a_urdf_with_no_masses_and_no_effort_is_used_with_warnings(qdob, tmp_path):
    bare = urdf('<link name="arm"/>', joint("shoulder", "revolute", "base", "arm", "0 1 0", 0))
    config, motion = write_arm(tmp_path, bare)
    text = (tmp_path / "arm.yaml").read_text()
    (tmp_path / "arm.yaml").write_text(text.replace("gravity: true", "gravity: false"))
    for words in (["check", config], ["simulate", config, "--motion", motion, "--cycles", 1]):
        status, text = qdob(*words)
        assert status == 0 and "gravity and coupling are unknown" in text
        assert 'effort="0"' in text and "ros2_control takes it literally" in text
