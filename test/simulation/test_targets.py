"""The shipped tunings keep their promises on the simulated arm. benchmarks/ has the long runs."""

import sys
from pathlib import Path

import numpy as np
import pytest

from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from scenarios import Cell, at_speed, between, peak, rms, sag, shoulder_torque

SHIPPED = load_config(shipped_file("yaskawa_microtech.yaml"))
MODEL = RobotModel(SHIPPED.urdf, SHIPPED.joints)
CELL = Cell(SHIPPED, END_EFFECTOR_MOTION)


def tool_harmonics(run, period):
    rows = np.flatnonzero(run.cycle == period)[::5]
    errors = [MODEL.pose(run.reference[row]) - MODEL.pose(run.position[row]) for row in rows]
    amplitudes = np.abs(np.fft.rfft(errors, axis=0))[1:10]
    return np.array([amplitudes[:, :3].sum(axis=1), amplitudes[:, 3:].sum(axis=1)])


@pytest.mark.long
def test_shipped_tuning_beats_the_dob_and_withstands_upsets_and_a_bad_link():
    """One long run serves every claim, since learning is what takes the time."""
    events = [
        (81, shoulder_torque(1.0)),
        (82, shoulder_torque(0.0)),
        (89, lambda scene: scene.arm.block("joint2")),
        (97, lambda scene: scene.arm.release("joint2")),
        (105, lambda scene: scene.controller.repeat(at_speed(CELL.motion, 0.9))),
        (123, lambda scene: scene.controller.stop()),
    ]
    touching = CELL.having({"limits.joint2.blocking_effort": np.inf})
    run, dob = touching.run(33, events), CELL.having({"observer": "dob"}).run(2)
    steady = run.cycle_rms[19]
    assert run.cycle_rms[0] <= dob.cycle_rms[0]
    assert steady < dob.cycle_rms[1] / 30
    assert np.all(tool_harmonics(run, 19) < tool_harmonics(dob, 1))

    assert peak(between(run, 84, 89)) < peak(between(run, 81, 84)) / 10, "the push echoes"
    assert peak(between(run, 99, 105)) < peak(between(run, 89, 97)) / 10, "the blockage echoes"
    assert rms(between(run, 118.4, 123)) < 3 * steady, "the slower motion is not learned"
    assert np.ptp(run.position[run.time > 123.2], axis=0).max() < 0.01, "the stopped arm strays"

    rough = CELL.run(8, jitter=0.3, loss=0.02)
    assert rough.steady_rms < 2 * rms(run.cycle_rms[6:8]), "jitter and loss double the error"


@pytest.mark.parametrize("model_share", [0.9, 1.1])
def test_model_that_is_a_tenth_wrong_still_keeps_the_arm_from_sagging(model_share):
    modelled, from_zero = (
        sag(SHIPPED.replace(changes), model_share, periods=1)
        for changes in ({"initial_effort": "model"}, {"feedforward.gravity": False})
    )
    assert modelled < from_zero / 5
