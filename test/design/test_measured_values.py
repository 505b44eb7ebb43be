"""What `qdob identify` finds beside the inertias, and which of it replaces the file's values."""

import math

import numpy as np
import pytest
from support.command import qdob
from support.designs import joints
from support.small_arms import example_urdf, joint, link, urdf

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.identify.identification import JointEstimate
from qdob_ros.design.identify.measured_file import measured_parameters
from qdob_ros.design.identify.response import ResponseEstimator
from qdob_ros.design.identify.rigid_fit import Estimate
from qdob_ros.design.identify.rotors import MassRow, rotor_inertias
from qdob_ros.design.identify.sampling import encoder_step
from qdob_ros.design.identify.signals import Signals
from qdob_ros.robot.model import RobotModel

GEARED_JOINT = urdf(link("arm", 4, 0.15), joint("joint1", "revolute", "base", "arm", "0 0 1", 20))


@pytest.mark.parametrize(
    ("coulomb", "viscous", "written"),
    [
        ((0.05, 0.32), (10.0, 1.0), {"coulomb": 0.05, "viscous": 10.0}),
        ((-0.02, 0.32), (0.1, 1.0), {"coulomb": 0.0}),
        ((5.0, 4.0), (10.0, 1.0), {"viscous": 10.0}),
    ],
)
def test_friction_that_excludes_the_guess_replaces_it(coulomb, viscous, written):
    found = JointEstimate(Estimate(), Estimate(*coulomb), Estimate(*viscous), "no inertia")
    values = measured_parameters("a", found, joints({"model.a.coulomb_friction": 6.6}), None)
    assert values == {f"model.a.{kind}_friction": value for kind, value in written.items()}


def measured(folder, *run_options):
    (folder / "arm.urdf").write_text(GEARED_JOINT)
    arm = "--drive", "geared", "--gravity", "ours", "--sample-time", 0.002
    qdob("init", folder / "arm.urdf", *arm, "--out", folder)
    first, log, out = (folder / name for name in ("arm.yaml", "run.csv", "measured.yaml"))
    run = "--motion", folder / "identification.yaml", "--cycles", 2, "--delay", 2, "--log", log
    qdob("simulate", first, *run, *run_options)
    return qdob("identify", log, "--config", first, "--out", out, "--json").output, load_config(out)


def test_encoders_step_and_stamps_that_jitter_about_an_even_clock_are_found(tmp_path):
    data, config = measured(tmp_path, "--plant", "realistic", "--hazard", "encoder:size=200000")
    assert config.model.encoder_step == pytest.approx(math.tau / 200_000, rel=1e-3)
    assert data["stamp_jitter"] == pytest.approx(2e-4 / math.sqrt(3), rel=0.1)
    assert config.even_sampling and (config.loop_delay, config.delay_spread) == (2, 1)


def test_true_uneven_sampling_is_left_alone_and_a_delay_that_varies_is_found(tmp_path):
    late = "--hazard", "delay:size=5,at=3.5,for=2"
    data, config = measured(tmp_path, "--plant", "geared", "--jitter", 0.3, *late)
    assert data["stamp_jitter"] > 1e-4 and not config.even_sampling
    assert config.loop_delay + config.delay_spread in (4, 5)


def test_noisy_encoder_counts_as_the_step_that_would_be_as_noisy():
    angles = np.linspace(0, 1, 5000) + np.random.default_rng(0).normal(0, 1e-4, 5000)
    readings = np.round(angles, 6)
    assert encoder_step(readings, readings) == pytest.approx(1e-4 * math.sqrt(12), rel=0.1)


def test_heavier_links_are_not_taken_for_rotors():
    model = RobotModel(example_urdf("panda"), [f"panda_joint{n}" for n in range(1, 8)])
    pose, rotors = [0.0, -0.1, 0.0, -2.4, 0.0, 2.2, 0.0], np.full(7, 0.2)
    links = model.mass_matrices(pose)
    np.testing.assert_allclose(links.sum(axis=0), model.mass_matrix(pose), atol=1e-9)
    true = 1.2 * links.sum(axis=0) + np.diag(rotors)
    rows = [MassRow(n, [Estimate(x, 0.01) for x in row], links) for n, row in enumerate(true)]
    assert np.diag(true - links.sum(axis=0)).max() > 0.4
    assert [each.value for each in rotor_inertias(rows, 7)] == pytest.approx(rotors, abs=0.03)


def test_gears_ripple_at_a_tones_pitch_is_not_taken_for_the_joints_answer():
    time = np.arange(0, 30, 0.002)
    tones = math.tau * (np.arange(2, 12) + 2 / 3)
    chirp = np.sin(np.outer(time, tones) + np.arange(10) ** 2)
    sweep = 0.3 * np.cos(math.tau * time / 6)
    angle = (sweep + chirp @ (0.25 / tones**2))[:, None]
    effort = -0.3 * (0.25 * chirp.sum(axis=1) + (math.tau / 6) ** 2 * sweep)[:, None]
    effort += 0.06 * np.sin(58 * angle + 1)
    signals = Signals.of(time, angle, effort, angle, 0.002)
    points = ResponseEstimator(signals, 0, np.array([0.3, 0.0, 0.0]), rigid=True).points()
    assert points.frequencies[0] < 20 and np.abs(0.3 * points.values) == pytest.approx(1, abs=0.1)
