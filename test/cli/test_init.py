"""`qdob init` writes files that are safe to run, or says what the URDF lacks."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.command import qdob
from support.small_arms import RAIL, UPRIGHT, example_urdf, joint, link, urdf

from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.setup_checks import hardware_problem
from qdob_ros.design.fallback import read_fallback
from qdob_ros.design.pid_checks import check_fallback
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.stability.poses import coupling_at
from qdob_ros.stability.verdict import verify_stability
from qdob_ros.trajectory.checks import checked_trajectory
from qdob_ros.trajectory.limits import Limits

PLACEHOLDER = urdf(link("arm", 0.1, 0.1), joint("finger", "revolute", "base", "arm", "0 1 0", 1000))
NO_MASSES = urdf('<link name="arm"/>', joint("shoulder", "revolute", "base", "arm", "0 1 0", 20))
TWO_ARMS = urdf(
    *(link(name, 1, 0.1) for name in "lr"),
    *(joint(f"{name}_arm", "revolute", "base", name, "0 1 0", 20) for name in "lr"),
)


def init(folder, source, *options, gravity="ours"):
    if source.startswith("<"):
        (folder / "arm.urdf").write_text(source)
        source = folder / "arm.urdf"
    usual = "--drive", "geared", "--gravity", gravity, "--sample-time", 0.002, "--out", folder
    return qdob("init", source, *usual, *options)


@pytest.mark.parametrize(("arm", "count"), [("panda", 7), ("talos_left_arm", 6)])
@pytest.mark.long
def test_files_suit_every_rotor_and_keep_the_motion_within_the_limits(tmp_path, arm, count):
    status, data, _ = init(tmp_path, example_urdf(arm), "--json")
    config = load_config(tmp_path / "arm.yaml")
    assert status == 0 and len(config.joints) == count and data["guesses"]
    assert (
        hardware_problem(config.replace({"stop_service": "none"})) is None
        and not config.qdob.compensate
    )
    assert config.qdob.lead and config.qdob.aperiodic_cutoff.all() and config.feedforward.dynamics

    model = RobotModel.of(config)
    motion = load_motion(tmp_path / "identification.yaml", config.joints, model)
    checked_trajectory(motion, Limits.of(config, model), periodic=True)
    fallback = read_fallback(tmp_path / "controllers.yaml", config)
    for factors in ([0.004], [0.02], [0.004, 0.02]):
        rotors = zip(config.joints, itertools.cycle(factors), model.effort_limit)
        true = config.replace({f"model.{name}.rotor_inertia": x * most for name, x, most in rotors})
        arm = RobotModel.of(true)
        verify_stability(true.replace({"qdob.compensate": True}), arm, motion.positions)
        assert check_fallback(true, fallback, coupling_at(true, arm, motion.positions, 2)).stable
        samples = zip(motion.positions, motion.velocities, motion.accelerations, strict=True)
        assert np.all(
            np.abs([arm.inverse_dynamics(*x) for x in samples]) < 0.95 * config.limits.effort
        )


def test_an_arm_that_carries_its_own_weight_gets_no_gravity_from_us(tmp_path):
    assert init(tmp_path, UPRIGHT, gravity="arm").status == 0
    config = load_config(tmp_path / "arm.yaml")
    assert config.carries_own_weight and not config.feedforward.gravity


def test_a_rail_is_described_in_its_own_units_and_moves_about_the_given_pose(tmp_path):
    text = init(tmp_path, RAIL, "--pose", 0.25).output
    motion = yaml.safe_load((tmp_path / "identification.yaml").read_text())
    assert "0.25 m" in text and " kg " in text and motion["joints"]["slide"]["offset"] == 0.25
    report = qdob("check", tmp_path / "arm.yaml").output
    assert " kg " in report and " mm" in report and "kg·m²" not in report and "rad" not in report


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (UPRIGHT.replace('effort="20"', 'effort="0"'), (), "gives shoulder no effort limit"),
        (NO_MASSES, (), "has no masses"),
        (PLACEHOLDER, (), "look like placeholders"),
        (TWO_ARMS, (), "--joints l_arm"),
        (urdf(), (), "no revolute, continuous or prismatic joint"),
        (UPRIGHT.replace('effort="20"', 'effort="7"'), ("--pose", 1.5), "weight takes 84 %"),
        (UPRIGHT, ("--pose", 2), "at or beyond its limit"),
        (UPRIGHT, ("--pose", 0, 0), "one number for each of shoulder"),
        (UPRIGHT, ("--sample-time", 2), "For 500 Hz, give 0.002"),
    ],
    ids=[
        "effort",
        "masses",
        "placeholder",
        "two arms",
        "no joint",
        "weight",
        "limit",
        "pose",
        "rate",
    ],
)
def test_what_is_missing_is_named_and_nothing_is_written(tmp_path, source, options, reason):
    status, _, errors = init(tmp_path, source, *options)
    assert status == 2 and reason in errors and not list(tmp_path.glob("*.yaml"))


def test_simulating_the_first_files_gives_no_warning(tmp_path):
    init(tmp_path, example_urdf("z1"))
    motion = tmp_path / "motion.yaml"
    still = {
        f"joint{number}": {"offset": [0, 1, -1, 0, 0, 0][number - 1]} for number in range(1, 7)
    }
    motion.write_text(yaml.safe_dump({"format": 1, "period": 1.0, "joints": still}))
    status, _, errors = qdob("simulate", tmp_path / "arm.yaml", "--motion", motion, "--cycles", 1)
    assert (status, errors) == (0, "")


def test_the_user_is_told_to_name_the_stop_and_none_is_not_chosen_for_them(tmp_path):
    printed, file = init(tmp_path, UPRIGHT).output, tmp_path / "arm.yaml"
    written = file.read_text()
    assert load_config(file).stop_service == "" and "# " in written and "stop_component" in written
    assert (
        "`stop_service: none`" in printed and "`stop_service: none`" in qdob("check", file).output
    )
    file.write_text(f"{written}    hardware: true\n")
    assert "`stop_service: none`" in qdob("check", file, "--json").output["advice"][-1]
    for line, said in (("stop_service: none", "has no stop"), ("stop_component: arm", "nent arm")):
        file.write_text(f"{written}    hardware: true\n    {line}\n")
        report = qdob("check", file).output
        assert said in report and "`stop_service: none`" not in report


def test_a_file_that_is_there_is_not_overwritten(tmp_path):
    (tmp_path / "controllers.yaml").write_text("mine")
    assert init(tmp_path, UPRIGHT).status == 2 and not (tmp_path / "arm.yaml").exists()
    assert (tmp_path / "controllers.yaml").read_text() == "mine"


def test_slender_arm_that_hangs_gets_files_that_run(tmp_path):
    source = Path(__file__).with_name("cases") / "slender_arm.urdf"
    arm = "--drive", "direct", "--gravity", "ours", "--sample-time", 0.002
    status, data, _ = qdob("init", source, *arm, "--out", tmp_path, "--json")
    assert status == 0 and data["clear"]
    motion = "--motion", tmp_path / "identification.yaml"
    assert qdob("check", tmp_path / "arm.yaml", *motion).status == 0
    assert qdob("simulate", tmp_path / "arm.yaml", *motion, "--cycles", 1).status == 0
