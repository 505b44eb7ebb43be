"""The design commands judge a joint that slides by its own scale, and by its stroke."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.command import qdob
from support.small_arms import RAIL, write_arm

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.design.fallback import read_fallback
from qdob_ros.design.trial import _swing
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.model import RobotModel

CASES = Path(__file__).parent / "cases"
WEIGHT = 20 * 9.81


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


@pytest.mark.parametrize(("stroke", "most"), [(0.4, "0.07"), (0.06, "0.015")])
def test_sag_by_much_of_the_stroke_fails_and_the_advised_gain_passes(stroke, most):
    edit("lift.urdf", 'upper="0.4"', f'upper="{stroke}"')
    status, text, _ = qdob("check", "lift.yaml")
    assert status == 1 and text.startswith("CANNOT CARRY THE ARM")
    assert f"could sag it by 0.327 m, and {most} m is the most allowed" in text
    advised = re.search(r"Raise gains.z.kp to (\d+)", text)[1]
    assert float(advised) == pytest.approx(0.2 * WEIGHT / float(most), rel=0.05)
    edit("lift.yaml", "kp: 120.0, kd: 80.0", f"kp: {advised}.0, kd: 300.0")
    assert qdob("check", "lift.yaml").status == 0


def test_first_files_of_a_lift_carry_it_within_its_own_bounds():
    arm = "--drive", "direct", "--gravity", "ours", "--sample-time", 0.002
    assert qdob("init", "lift.urdf", *arm, "--out", ".").status == 0
    config = load_config("arm.yaml")
    assert config.limits.position_error == [0.1] and qdob("check", "arm.yaml").status == 0
    assert WEIGHT / read_fallback(Path("controllers.yaml"), config).p < 0.021


def test_tune_tries_a_rail_on_a_swing_of_two_centimetres(tmp_path):
    config = load_config(write_arm(tmp_path, RAIL, period=4.0)[0])
    assert np.ptp(_swing(config, RobotModel.of(config)).positions) == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("end", "velocity", "periodic", "reason"),
    [(0.1, 0.008, False, "still moves at 0.008 m/s"), (8e-5, 0.0, True, "does not close")],
)
def test_end_of_a_rails_trajectory_is_judged_by_its_own_scale(
    tmp_path, end, velocity, periodic, reason
):
    config = load_config(write_arm(tmp_path, RAIL)[0])
    rows = np.array([[[0.0], [end]], [[0.0], [velocity]]])
    with pytest.raises(TrajectoryError, match=reason):
        JointController(config, RobotModel.of(config)).plan(
            Waypoints(("slide",), np.array([0.0, 2.0]), *rows), periodic
        )
