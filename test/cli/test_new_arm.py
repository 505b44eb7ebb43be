"""From a URDF to a tuned arm by `init`, a run, `identify` and `tune`, with no editing by hand."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import example_bags as bags
from support.command import qdob
from support.small_arms import example_urdf, joint, link, urdf

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.fallback import read_fallback
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.flexible import FLEXIBLE_CONFIG, FLEXIBLE_URDF
from qdob_ros.simulation.mechanics import Mechanics
from qdob_ros.simulation.plants import PlantChoice

FLEXIBLE = "flexible:resonance=14,encoder=link"
GEARED_JOINT = urdf(link("arm", 4, 0.15), joint("joint1", "revolute", "base", "arm", "0 0 1", 20))
MOTION = "format: 1\nperiod: 2.0\njoints: {joint1: {offset: 0.1, cos: [-0.1]}}"
TUNE = "tune", "measured.yaml", "--motion", "motion.yaml", "--out", "tuned.yaml"


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 40)
    monkeypatch.setattr("qdob_ros.design.trial._PERIODS", 3)
    (tmp_path / "motion.yaml").write_text(MOTION)
    (tmp_path / "geared.urdf").write_text(GEARED_JOINT)


def record(source, plant, periods):
    arm = "--drive", "geared", "--gravity", "ours", "--sample-time", 0.002
    assert qdob("init", source, *arm, "--out", ".").status == 0
    run = "--motion", "identification.yaml", "--cycles", periods, "--log", "run.csv"
    assert qdob("simulate", "arm.yaml", "--plant", plant, "--delay", 2, *run).status == 0


def identify(log="run.csv"):
    return qdob("identify", log, "--config", "arm.yaml", "--out", "measured.yaml", "--json")


def compensated(plant, periods):
    config = load_config("tuned.yaml", {"qdob.compensate": True})
    return simulate(config, "motion.yaml", periods, plant=plant)


@pytest.mark.long
def test_a_geared_joint_is_measured_and_tuned_down_to_its_encoder(tmp_path):
    record("geared.urdf", "geared", 3)
    status, _, progress = identify()
    measured = load_config("measured.yaml")
    true = PlantChoice.parse("geared").mechanics(measured.urdf, measured.joints)
    links = RobotModel(measured.urdf, measured.joints).mass_matrix([0.0])[0]
    assert status == 0 and measured.loop_delay == 2 and "measuring joint1" in progress
    assert measured.gains.inertia == pytest.approx(1.08 * links + true.rotor_inertia, rel=0.05)
    assert measured.model.rotor_inertia == pytest.approx(true.rotor_inertia, rel=0.05)
    assert measured.model.coulomb_friction == pytest.approx(true.coulomb_friction, rel=0.1)
    assert not len(measured.model.resonances[0]) and len(measured.model.response[0]) > 30
    assert (tmp_path / "measured.png").read_bytes()[1:4] == b"PNG"

    status, data, _ = qdob(*TUNE, "--json")
    tuned = load_config("tuned.yaml")
    assert status == 0 and not tuned.qdob.compensate and tuned.qdob.period == 2.0
    run = compensated("geared", 9)
    assert run.fault is None and run.steady_rms < 2.5 * math.tau / 2**19 / math.sqrt(12)
    assert 1 / 3 < data["simulation"]["first"][0] / run.cycle_rms[0] < 3
    assert 0 < data["simulation"]["noise"][0] < 0.004 * 20


@pytest.mark.long
def test_a_resonance_is_measured_and_then_counts_in_every_verdict():
    record(FLEXIBLE_URDF, FLEXIBLE, 3)
    status, data, _ = identify()
    found = data["joints"]["joint1"]
    assert status == 0 and found["inertia"]["value"] == pytest.approx(1.4, rel=0.1)
    assert found["resonances"][0]["frequency"]["value"] == pytest.approx(14 * math.tau, rel=0.05)

    # The shipped file passes as long as its joint is taken to be rigid.
    assert qdob("check", FLEXIBLE_CONFIG).status == 0
    rigid = "--config", FLEXIBLE_CONFIG, "--out", "rigid.yaml"
    qdob("identify", "run.csv", *rigid)
    status, text, _ = qdob("check", "rigid.yaml")
    assert status == 1 and text.startswith("UNSTABLE") and "its resonance" in text
    status, text, _ = qdob("check", "measured.yaml")
    assert status == 1 and text.startswith("THE FALLBACK IS UNSTABLE")

    status, text, _ = qdob(*TUNE)
    assert status == 0 and "Wrote tuned_controllers.yaml" in text
    assert qdob("check", "tuned.yaml", "--controllers", "tuned_controllers.yaml").status == 0
    tuned = load_config("tuned.yaml")
    old, new = (read_fallback(Path(f"{x}controllers.yaml"), tuned) for x in ("", "tuned_"))
    assert new.d < old.d
    run = compensated(FLEXIBLE, 8)
    assert run.fault is None and run.cycle_rms[-1] < 0.7 * run.cycle_rms[0]


def test_another_controllers_bag_gives_the_joint_but_not_our_delay(tmp_path):
    record("geared.urdf", "geared", 2)
    messages = []
    for time, wanted, angle, effort in np.loadtxt("run.csv", delimiter=",", skiprows=1):
        stamp, points = bags.stamp_of(time), {"reference": [wanted], "feedback": [angle]}
        data = bags.state_message("jazzy", stamp, ["joint1"], output=[effort], **points)
        messages.append((bags.TOPIC, bags.STATE, stamp, data))
    status, data, _ = identify(bags.write_bag(tmp_path / "bag", messages))
    assert status == 0 and data["loop_delay"] is None and "loop_delay" not in data["written"]
    assert "gains.joint1.inertia" in data["written"]
    assert load_config("measured.yaml").loop_delay == load_config("arm.yaml").loop_delay == 3


def test_tune_writes_no_file_that_faults_in_its_simulation(tmp_path, monkeypatch):
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 10)
    arm = "--drive", "geared", "--gravity", "ours", "--sample-time", 0.002
    qdob("init", "geared.urdf", *arm, "--out", ".")
    # No linear test sees that the friction is too much for so small an error.
    (tmp_path / "measured.yaml").write_text(
        (tmp_path / "arm.yaml").read_text().replace("position_error: 0.5", "position_error: 1.0e-5")
    )
    status, text, _ = qdob(*TUNE)
    assert status == 1 and "the simulated arm fails" in text and "position error" in text
    assert not (tmp_path / "tuned.yaml").exists()


@pytest.mark.long
def test_arm_with_light_rotors_is_tuned_for_every_pose_and_a_wrist_that_hardly_moves():
    """The figures are those of the MuJoCo Menagerie's FR3."""
    assert qdob("init", example_urdf("panda"), "--driver", "franka", "--out", ".").status == 0
    first = load_config("arm.yaml")
    friction = np.array([1.137] * 4 + [0.763, 0.44, 0.248])
    rotors = np.array([0.195] * 4 + [0.074] * 3)
    true = Mechanics(rotors, friction, np.full(7, 0.21), 0 * rotors, effort_rate=1000.0)

    def plant(pose):
        return SimulatedArm(first.urdf, first.joints, pose, mechanics=true, weightless=True)

    simulate(first, "identification.yaml", 3, delay=2, plant=plant).write_csv("run.csv")
    assert identify().status == 0
    assert load_config("measured.yaml").model.rotor_inertia == pytest.approx(rotors, rel=0.2)
    assert qdob("tune", "measured.yaml", "--out", "tuned.yaml").status == 0
    tuned = load_config("tuned.yaml", {"qdob.compensate": True})
    assert np.all(tuned.gains.kp > 20**2 * tuned.gains.inertia)

    # The first and the third joint line up here, and then move little more than their rotors.
    pose, swings = [0, 0, 0, -0.6, 0, 1.5, 0], [0.2, 0.1, -0.2, 0.2, 0.002, 0.2, 0.2]
    curves = {
        x: {"offset": y, "cos": [z]} for x, y, z in zip(first.joints, pose, swings, strict=True)
    }
    Path("motion.yaml").write_text(yaml.safe_dump({"format": 1, "period": 2.0, "joints": curves}))
    run = compensated(plant, 3)
    assert run.fault is None and run.cycle_rms.max() < 2e-4
    assert qdob(*TUNE).status == 0
