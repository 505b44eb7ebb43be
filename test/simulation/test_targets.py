"""The shipped tunings keep their promises on the simulated arm. benchmarks/ has the long runs."""

from dataclasses import replace

import numpy as np
import pytest

from qdob_ros.parameters.file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, load_motion
from qdob_ros.simulation.closed_loop import simulate

SHIPPED = load_config(shipped_file("yaskawa_microtech.yaml"))
MODEL = RobotModel(SHIPPED["urdf"], SHIPPED.joints)
MOTION = load_motion(END_EFFECTOR_MOTION, SHIPPED.joints, MODEL)


def run_with(config, cycles, events=(), **options):
    pending = list(events)

    def hook(time, scene):
        if pending and time >= pending[0][0]:
            pending.pop(0)[1](scene)

    run = simulate(config, MOTION, cycles, hook=hook, **options)
    assert run.fault is None
    return run


def peak(run, start, end):
    return np.abs(run.error[(run.time >= start) & (run.time < end)]).max()


def torque(value):
    return lambda scene: scene.arm.external_effort.__setitem__(1, value)


def tool_harmonics(run, cycle):
    rows = np.flatnonzero(run.cycle == cycle)[::5]
    errors = [MODEL.pose(run.reference[row]) - MODEL.pose(run.position[row]) for row in rows]
    amplitudes = np.abs(np.fft.rfft(errors, axis=0))[1:10]
    return np.array([amplitudes[:, :3].sum(axis=1), amplitudes[:, 3:].sum(axis=1)])


def test_shipped_tuning_through_a_shift_of_pushes_blockages_and_changes():
    slower = replace(
        MOTION,
        times=MOTION.times / 0.9,
        velocities=MOTION.velocities * 0.9,
        accelerations=MOTION.accelerations * 0.81,
    )
    events = [
        (81, torque(1.0)),
        (82, torque(0.0)),
        (89, lambda scene: scene.arm.block("joint2")),
        (97, lambda scene: scene.arm.release("joint2")),
        (105, lambda scene: scene.controller.repeat(slower)),
        (123, lambda scene: scene.controller.stop()),
    ]
    run, dob = run_with(SHIPPED, 33, events), run_with(SHIPPED.replace({"observer": "dob"}), 2)
    steady = run.cycle_rms[19]
    assert run.cycle_rms[0] <= dob.cycle_rms[0]
    assert steady < dob.cycle_rms[1] / 30
    assert np.all(tool_harmonics(run, 19) < tool_harmonics(dob, 1))
    assert peak(run, 84, 89) < peak(run, 81, 84) / 10
    assert peak(run, 99, 105) < peak(run, 89, 97) / 10
    assert np.sqrt(np.mean(run.error[(run.time > 118.4) & (run.time < 123)] ** 2)) < 3 * steady
    assert np.ptp(run.position[run.time > 123.2], axis=0).max() < 0.01


def test_jitter_and_lost_states_at_most_double_the_error():
    clean, rough = run_with(SHIPPED, 8), run_with(SHIPPED, 8, jitter=0.3, loss=0.02)
    assert rough.steady_rms < 2 * clean.steady_rms


@pytest.mark.parametrize("model_share", [0.9, 1.1])
def test_model_that_is_a_tenth_wrong_still_keeps_the_arm_from_sagging(model_share):
    modelled, from_zero = (
        np.abs(simulate(SHIPPED.replace(changes), None, 1, mass_scale=1 / model_share).error).max()
        for changes in ({"initial_effort": "model"}, {"feedforward.gravity": False})
    )
    assert modelled < from_zero / 5
