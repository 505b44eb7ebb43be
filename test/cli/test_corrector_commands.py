"""The `qdob` commands and the launch files, for an arm that takes only positions."""

from pathlib import Path

import numpy as np
import pytest
from support.command import qdob
from support.small_arms import example_urdf

from qdob_ros.bringup.hardware import plan_any_arm
from qdob_ros.bringup.simulation import plan_simulation
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import ParameterError

UR5 = example_urdf("ur5_robot")


@pytest.fixture
def file(tmp_path):
    assert qdob("init", UR5, "--driver", "motoros2", "--out", tmp_path).status == 0
    return tmp_path / "arm.yaml"


def test_init_writes_what_each_driver_needs_and_overwrites_nothing(file, tmp_path, monkeypatch):
    config = load_config(file)
    assert (config["max_points"], config["interpolation"]) == (200, "cubics")
    assert not config["qdob.compensate"] and config["arm_action"] == "follow_joint_trajectory"
    again = qdob("init", UR5, "--command", "position", "--out", tmp_path)
    assert again.status == 2 and "would be lost" in again.errors
    for distribution, name in (("jazzy", "scaled_joint"), ("lyrical", "joint")):
        monkeypatch.setenv("ROS_DISTRO", distribution)
        qdob("init", UR5, "--command", "position", "--driver", "ur", "--out", tmp_path / name)
        assert load_config(tmp_path / name / "arm.yaml")["arm_action"].startswith(f"{name}_traj")


@pytest.mark.parametrize(
    ("words", "way_out"),
    [
        ("init URDF --command effort --driver motoros2 --out new", "Give --command position"),
        ("init URDF --command position --driver franka --out new", "Leave --driver out"),
        ("init URDF --command position --sample-time 0.002 --out new", "Leave it out"),
        ("check FILE", "needs no tuning"),
        ("tune FILE --out new.yaml", "needs no tuning"),
        ("simulate FILE --stream", "Leave it out"),
        ("simulate FILE --plant geared", "Name the plant cascade"),
        ("simulate FILE --plant cascade:rate=2", "from 10 to 500 Hz"),
        ("simulate FILE --set gains.a.kp=1", "gains.a.kp"),
        ("simulate package://qdob_ros/config/paper.yaml --plant cascade", "--command position"),
    ],
)
def test_what_does_not_fit_the_kind_of_arm_is_refused(file, monkeypatch, words, way_out):
    monkeypatch.chdir(file.parent)
    answer = qdob(*({"URDF": UR5, "FILE": file}.get(word, word) for word in words.split()))
    assert answer.status == 2 and way_out in answer.errors


def test_analysis_of_uncorrected_runs_foretells_what_the_simulation_then_gains(file):
    words = "simulate", file, "--plant", "cascade:rate=100", "--cycles", 2, "--json"
    plain = np.array(qdob(*words, "--log", file.with_name("run.csv")).output["path_rms"])
    lags = qdob("analyze", file.with_name("run.csv"), "--json", "--out", file.parent).output["lags"]
    assert lags["path_rms"] == pytest.approx(np.sqrt(np.mean(plain**2)), rel=0.1)
    assert 0.068 < lags["lag"] < 0.103 and "path error" in file.with_name("report.html").read_text()
    ours = np.array(qdob(*words, "--set", "qdob.compensate=true").output["path_rms"])
    assert 0.4 < np.linalg.norm(ours[1]) / np.linalg.norm(plain[1]) / lags["corrected_share"] < 2.5
    assert np.all(ours[1] < plain[1] / 4) and not file.with_name("learned.npz").exists()


@pytest.mark.long
def test_demo_shows_the_compliant_plant(tmp_path):
    demo = qdob("demo", "--plant", "compliant", "--cycles", 4, "--out", tmp_path, "--json").output
    ours, plain = (np.array(demo[name]["path_rms"])[-1] for name in ("corrected", "uncorrected"))
    assert np.all(ours < plain / 4) and Path(demo["picture"]).read_bytes().startswith(b"\x89PNG")


def test_launch_files_start_the_corrector_and_keep_a_simulation_apart(file):
    given = {"config": str(file), "output": str(file.parent), "namespace": "left"}
    real = plan_any_arm(given | {"joint_states_topic": "/states"})
    assert [step.name for step in real.steps] == ["corrector", "logger"]
    assert real.steps[0].remappings == (("joint_states", "/states"),)
    simulated = plan_simulation(given)
    assert simulated.environment and simulated.steps[-1].name == "simulator"
    files = (load_config(plan.folder / "parameters.yaml") for plan in (real, simulated))
    assert [Path(x["qdob.warm_start"]).name for x in files] == [
        "learned.npz",
        "simulated.learned.npz",
    ]
    with pytest.raises(ParameterError, match="use_mock_hardware is only for"):
        plan_any_arm(given | {"use_mock_hardware": "true"})
