"""`qdob analyze` shows what the learned model finds in a log, and what it would gain there."""

import numpy as np
import pytest
from support.command import qdob
from support.geared_ur5 import BENT, JOINTS, UR5, ur5_config

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.model_fit import fit_model
from qdob_ros.control.parameter_file import dump_config
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import Goal, Grip, Program, Wait
from qdob_ros.simulation.closed_loop import simulate

POSES = BENT + np.random.default_rng(1).uniform(-0.45, 0.45, (10, 6))
STEPS = [step for pose in POSES for step in (Goal(pose, 1.3), Wait(0.1))]


def log_of(changes, steps=STEPS):
    """Return a log that says nothing of its controller, as a stock one's."""
    run = simulate(ur5_config(changes), Program(JOINTS, tuple(steps)), 1, plant="realistic")
    return Log(JOINTS, run.time, run.reference, run.position, run.error, run.effort)


def late_error(log):
    return np.sqrt(np.mean(log.error[len(log.time) // 2 :] ** 2))


def test_gain_over_a_controller_without_feedforward_is_predicted():
    stock = log_of(
        {"feedforward.gravity": False, "feedforward.dynamics": False, "feedforward.friction": False}
    )
    reached = late_error(log_of({"learn_model": True})) / late_error(stock)
    assert reached / 2 < fit_model(stock, RobotModel(UR5, JOINTS)).error_share < 2 * reached < 0.5


def test_friction_curve_and_payload_are_those_of_the_arm():
    log = log_of({}, [*STEPS[:14], Grip(2.0), *STEPS[14:]])
    fit = fit_model(log, RobotModel(UR5, JOINTS))
    true = 150 * (0.02 + 0.06 * np.sqrt(fit.speeds[10:, 0]))
    assert fit.friction[10:, 0] == pytest.approx(true, rel=0.12)
    assert np.interp([9.0, 12.0], fit.times, fit.payload) == pytest.approx([0, 2], abs=0.3)


@pytest.mark.parametrize("mass", [0.0, 2.0])
def test_payload_that_comes_and_goes_untold_is_named(mass):
    grips = [
        *STEPS[:4],
        Grip(mass),
        *STEPS[4:10],
        Grip(0.0),
        *STEPS[10:14],
        Grip(mass),
        *STEPS[14:],
    ]
    log = log_of({}, grips)
    causes = [each.cause for each in examine(log, model=RobotModel(UR5, JOINTS)).findings]
    assert (causes[:1] == ["payload"]) == ("payload" in causes) == (mass > 0)


def test_report_and_json_have_it(tmp_path):
    file, program, log = (tmp_path / name for name in ("arm.yaml", "program.yaml", "run.csv"))
    file.write_text(dump_config(ur5_config()))
    moves = [{"move": dict(zip(JOINTS, x.tolist(), strict=True)), "time": 1.3} for x in POSES[:5]]
    program.write_text(str({"format": 1, "steps": moves}))
    qdob("simulate", file, "--program", program, "--cycles", 1, "--plant", "geared", "--log", log)
    fit = qdob("analyze", log, "--json", "--out", tmp_path / "report").output["model"]
    page = (tmp_path / "report" / "report.html").read_text()
    assert fit["left"][0] < fit["lacking"][0] and "with learn_model would leave" in page
    assert "Friction of elbow_joint" in page and '"Payload"' in page
