"""Identification finds the simulated arm from commands and angles, or says that it cannot."""

import numpy as np
import pytest

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.identify.identification import identify
from qdob_ros.errors import InputError
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.arm import MASS_SCALE
from qdob_ros.simulation.closed_loop import simulate

CONFIG = load_config(shipped_file("yaskawa_microtech.yaml"))


def found_in(run):
    return identify(run.joints, run.time, run.position, run.effort)


@pytest.fixture(scope="module")
def gentle():
    motion = shipped_file("motions/identification.yaml")
    return simulate(CONFIG, motion, 2, delay=1, jitter=0.3, loss=0.02)


def test_inertia_friction_and_true_delay_are_found_through_jitter_and_loss(gentle):
    result = found_in(gentle)
    model = RobotModel(CONFIG["urdf"], CONFIG.joints)
    poses = gentle.position[::50]
    inertias = MASS_SCALE * np.mean([np.diag(model.mass_matrix(pose)) for pose in poses], axis=0)
    frictions = (0.05, 0.05, 0.03, 0.005, 0.005, 0.002)
    assert result.reliable and result.loop_delay == 1 != CONFIG.loop_delay
    assert result.delay.value == pytest.approx(1.15, abs=0.3)  # The current loop lags 0.3 ms.
    for joint, inertia, friction in zip(result.joints.values(), inertias, frictions, strict=True):
        assert joint.inertia.value == pytest.approx(inertia, rel=0.1)
        assert joint.coulomb_friction.value == pytest.approx(friction, rel=0.1)


def test_a_joint_whose_efforts_belong_to_no_motion_is_too_poor_and_spoils_no_other(gentle):
    effort = gentle.effort.copy()
    effort[:, 2] = np.random.default_rng(0).normal(0, 0.1, len(effort))
    effort[:300] = np.nan
    result = identify(gentle.joints, gentle.time, gentle.position, effort)
    assert [name for name, joint in result.joints.items() if joint.problem] == ["joint3"]
    assert np.isnan(result.joints["joint3"].inertia.value) and not result.reliable


@pytest.mark.parametrize("shape", ["still", "ramp", "sine", "noise", "uncommanded"])
def test_a_run_that_cannot_tell_gives_no_figure(shape):
    time = np.arange(3000) * 0.002
    noise = np.random.default_rng(0).normal(0, 1e-5, len(time))
    sine = 0.3 * np.sin(3 * time)  # Its acceleration looks like a spring.
    angle = {"still": 0 * time, "ramp": time + noise, "noise": noise}.get(shape, sine + noise)
    effort = np.full(len(time), np.nan) if shape == "uncommanded" else -3 * angle
    result = identify(["a"], time, angle[:, None], effort[:, None])
    assert result.joints["a"].problem and result.loop_delay is None and not result.reliable


def test_a_few_samples_are_refused():
    with pytest.raises(InputError, match="has 5 samples"):
        identify(["a"], np.arange(5.0), np.zeros((5, 1)), np.zeros((5, 1)))


def test_an_inertia_that_wandering_friction_hides_is_taken_from_the_response():
    time, random = np.arange(15_000) * 0.002, np.random.default_rng(0)
    omega, phase = np.pi * np.array([1 / 3, *range(6, 40, 2)]), random.uniform(0, 7, 18)
    size = np.append(0.3, 0.1 / omega[1:] ** 2)
    angle = np.sin(np.outer(time, omega) + phase) @ size
    acting = np.outer(time + 0.001, omega) + phase
    speed, acceleration = np.cos(acting) @ (size * omega), -np.sin(acting) @ (size * omega**2)
    wander = np.interp(time, np.arange(0, 31, 0.5), random.normal(0, 0.1, 62))
    effort = 0.03 * acceleration + 0.2 * (1 + wander) * np.sign(speed)
    found = identify(["a"], time, angle[:, None], effort[:, None], angle[:, None]).joints["a"]
    assert not found.problem and found.inertia.value == pytest.approx(0.03, rel=0.05)
