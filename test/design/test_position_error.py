"""`qdob tune` writes a limit on the error that suits its gains, and that sound work stays below."""

import numpy as np
import pytest
from support.command import qdob
from support.designs import joints
from support.geared_ur5 import STRETCHED, UR5, run, ur5_config
from support.small_arms import RAIL, write_arm

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.position_error import position_errors, suited_errors
from qdob_ros.robot.model import RobotModel
from qdob_ros.trajectory.limits import Limits


def errors(given, kp):
    return position_errors(given, given.replace({"gains.a.kp": kp}), Limits.of(given, None))


@pytest.mark.parametrize(
    ("present", "kp", "written"),
    [(0.5, 200.0, 0.02), (np.inf, 200.0, 0.02), (0.005, 200.0, 0.005), (1.0, 1.0, 0.5)],
    ids=["from init", "unset", "tighter", "soft gains"],
)
def test_limit_is_where_kp_asks_for_the_effort_limit_unless_the_file_has_less(present, kp, written):
    assert errors(joints({"limits.a.position_error": present}), kp) == [written]


def test_limit_of_an_earlier_tuning_goes_with_its_gains():
    earlier = joints({"limits.a.position_error": 0.02}, a=(200.0, 0.5, 0.03))
    assert errors(earlier, 50.0) == [0.08]


def test_tune_writes_and_names_the_limit_of_a_rail_in_its_own_units(tmp_path, monkeypatch):
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 4)
    monkeypatch.setattr("qdob_ros.design.trial._PERIODS", 1)
    config, motion = write_arm(tmp_path, RAIL)
    status, text, _ = qdob("tune", config, "--motion", motion, "--out", tmp_path / "tuned.yaml")
    tuned = load_config(tmp_path / "tuned.yaml")
    (limit,) = tuned.limits.position_error
    assert status == 0 and limit == pytest.approx(max(200 / tuned.gains.kp[0], 0.002), rel=0.05)
    assert f"limits.slide.position_error is now {limit:g} m." in text


@pytest.mark.parametrize("compensate", [True, False])
def test_gripping_and_dropping_an_untold_4_kg_takes_under_half_of_the_limit(compensate):
    config = ur5_config({"qdob.compensate": compensate})
    limits = suited_errors(config, Limits.of(config, RobotModel(UR5, config.joints)))

    def grip(time, controller, arm):
        arm.set_payload(4.0 * (0.3 < time < 0.6))

    result = run(config, STRETCHED, 0.9, grip)
    assert limits.tolist() == config.limits.position_error.tolist()
    assert 0.1 < (np.abs(result.errors) / limits).max() < 0.5
