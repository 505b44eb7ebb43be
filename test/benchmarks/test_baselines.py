"""The baselines are tuned on a linear analysis, so that must describe the laws that run."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.mechanics import Mechanics

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from baselines import Task, run, torque_noise, tuned
from baselines_laws import Baseline, Learning, PdDob, Pid
from baselines_linear import LinearArm, SampledJoint

STEP, PERIOD = 0.01, 100  # s and samples; the drive's lag, which nobody is told, is then small
JOINTS, INERTIA = ("joint2", "joint3"), np.array([0.03, 0.02])
PID = Pid(60 * INERTIA, 120 * INERTIA, 12 * INERTIA)
DOB = PdDob(50 * INERTIA, 8 * INERTIA, np.array([60.0, 90.0]), np.array([3.0, 4.0]), INERTIA)
PD = replace(DOB, cutoff=np.zeros(2))
LAWS = {"pid": PID, "exact": replace(PID, exact_velocity=True), "dob": DOB, "pd": PD}
each_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def config(joints=JOINTS):
    given = {"joints": list(joints), "urdf": STAND_IN_URDF, "sample_time": STEP, "loop_delay": 1}
    given |= {"carries_own_weight": True, "feedforward.dynamics": True, "observer": "none"}
    for joint, inertia in zip(joints, INERTIA, strict=False):
        gains = {"inertia": inertia, "kp": 50 * inertia, "kd": 8 * inertia}
        given |= {f"gains.{joint}.{name}": value for name, value in gains.items()}
        given |= {f"gains.{joint}.derivative_cutoff": 60.0, f"limits.{joint}.effort": 3.0}
    return ControllerConfig(given | {"qdob.period": STEP * PERIOD, "verify_stability": False})


def swing(size, joints=JOINTS):
    times = np.linspace(0, STEP * PERIOD, 41)
    angle = 2 * np.pi * np.outer(times / times[-1], np.ones(len(joints)))
    rate = 2 * np.pi / times[-1]
    waves = 1 - np.cos(angle), rate * np.sin(angle), rate**2 * np.cos(angle)
    return Waypoints(joints, times, *(size * wave for wave in waves))


def smooth_arm(pose):
    mechanics = replace(Mechanics.stated_in(config()), encoder_counts=1e15)
    return SimulatedArm(STAND_IN_URDF, JOINTS, pose, mechanics=mechanics, weightless=True)


def answer_to_a_sine(baseline, periods):
    """Return the linear arm, its mass, a torque, and the phasors of the motion in each period."""
    angle, torque = 2 * np.pi * 2 / PERIOD, np.array([1e-3, -2e-3])
    task, wave = Task(config(), swing(0)), np.exp(1j * angle * np.arange(PERIOD))
    task.feedforward += np.outer(wave.real, torque)
    errors, _ = task.follow(baseline, smooth_arm, periods)
    moved = -2 * wave.conj() @ errors.reshape(periods, PERIOD, -1) / PERIOD
    return LinearArm(config(), np.array([angle, 1.0])), task.masses[0], torque, moved


@each_law
def test_feedback_law_answers_a_torque_as_predicted(law):
    arm, mass, torque, moved = answer_to_a_sine(Baseline(law), 5)
    assert moved[-1] == pytest.approx(arm.compliance(law, mass, 1)[0] @ torque, rel=0.02)


@pytest.mark.parametrize("law", [PD, DOB], ids=["pd", "dob"])
def test_learning_ends_at_the_predicted_error(law):
    learning = Learning(0.6, 2, np.array([20.0, 26.0]))
    arm, mass, torque, moved = answer_to_a_sine(Baseline(law, learning), 10)
    kept = np.diag(learning.filter(arm.angles, STEP)[0])
    echo = kept @ (np.eye(2) - 0.6 * arm.learning_loop(law, mass, mass, 1)[0])
    left = np.linalg.solve(np.eye(2) - echo, (np.eye(2) - kept) @ torque)
    assert moved[-1] == pytest.approx(arm.compliance(law, mass, 1)[0] @ left, rel=0.05)


@each_law
def test_running_law_diverges_where_the_poles_say(law):
    arm, task = LinearArm(config()), Task(config(), swing(0))
    task.feedforward[0] = 1e-9
    name = "d" if isinstance(law, Pid) else "kd"
    laws = [replace(law, **{name: getattr(law, name) * 1.1**power}) for power in range(30)]
    first = [arm.is_stable(each, task.masses[0], 1) for each in laws].index(False)
    for each, diverges in ((laws[first - 2], False), (laws[first + 1], True)):
        early, late = abs(task.follow(Baseline(each), smooth_arm, 2)[0]).reshape(2, -1).max(axis=1)
        assert (late > 2 * early) == diverges


@pytest.mark.parametrize("strength", [-1.0, 1.3])
def test_resonance_multiplies_the_rigid_response(strength):
    s = 1j * np.array([30.0, 70.0, 90.0])
    flexible, rigid = (
        SampledJoint(rows, 1e-3).response(s.imag * 1e-3)[0] for rows in ([(75, 0.05, strength)], [])
    )
    expected = 1 + strength * s**2 / (s**2 + 2 * 0.05 * 75 * s + 75**2)
    assert flexible / rigid == pytest.approx(expected, rel=0.01)


def test_baseline_with_our_gains_runs_as_our_controller_does():
    known = config().replace({"model.joint2.coulomb_friction": 0.04})
    ours = simulate(known, swing(0.1), 3)
    law = replace(PD, derivative_cutoff=np.full(2, 60.0))
    theirs = run(Baseline(law), known, swing(0.1), "rigid", 3)
    assert theirs.period_rms[-1] == pytest.approx(ours.cycle_rms[-1], rel=0.01)
    assert theirs.noise == pytest.approx(torque_noise(ours.effort, known, swing(0.1)), abs=1e-4)


def test_torque_noise_leaves_out_the_feedforward_and_what_is_slow():
    known = config().replace({"sample_time": 0.002, "model.joint2.coulomb_friction": 0.5})
    waves = np.sin(2 * np.pi * np.outer(np.arange(500) * 0.002, [40, 60]))
    efforts = Task(known, swing(0.1)).feedforward + waves
    assert torque_noise(efforts, known, swing(0.1)) == pytest.approx([0, 0.5**0.5], abs=1e-9)


def test_tuned_law_uses_up_its_peak_and_its_noise_and_stays_stable():
    one = config(JOINTS[:1])
    law = tuned("pid", one, swing(0.1, one.joints), 2**14, peak=2.3).feedback
    arm = LinearArm(one)
    sensitivity, noise = arm.sensitivity_and_noise(law)
    assert 2.25 < sensitivity.max() <= 2.3
    assert 0.98 < noise[0] * (2 * np.pi / 2**14 / 12**0.5) / (0.0025 * 3) <= 1
    assert arm.is_stable(law, 0.8 * np.diag(one.gains.inertia), 2)
