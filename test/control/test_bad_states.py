"""A joint state that the arm cannot have reached is not believed, and its stamp may jitter."""

import numpy as np
import pytest
from support.geared_ur5 import Rehearsal, rehearsal
from support.rigid_joints import STEP, STEP_NS, config

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.trajectory.limits import Limits

SHIPPED = load_config(DEFAULT_CONFIG, {"verify_stability": False})
VELOCITY = np.array([0.6, -0.3, 0.4, 0.2, -0.5, 0.1])


def moving(*hazards, **link):
    arm = rehearsal({}, *hazards, **link)
    arm.cruise(VELOCITY, 0.8, 0.3)
    arm.run(0.4)
    return arm


def roughness(arm, stretch):
    """Return the worst joint's RMS change of effort from sample to sample, over its limit."""
    return max(np.diff(stretch.effort, axis=0).std(axis=0) / arm.controller.setup.limits.effort)


@pytest.fixture(scope="module")
def clean():
    arm = moving()
    return arm, arm.run(0.6)


@pytest.mark.parametrize(
    "hazard",
    [
        "stale:for=0.002,size=10",
        "stale:for=0.002,size=20",
        "stale:for=0.006,size=10",
        "glitch:joint=shoulder_pan_joint,for=0.002,size=0.025",
        "glitch:joint=wrist_3_joint,for=0.004,size=-0.025",
        "glitch:for=0.002,size=2",
    ],
)
def test_old_or_wrong_position_is_skipped_and_the_move_goes_on(hazard, clean):
    arm = moving()
    arm.add(hazard)
    stretch = arm.run(0.6)
    assert arm.controller.fault is None and 1 <= arm.controller.gate.skipped <= 3
    assert np.abs(stretch.position - clean[1].position).max() < 1e-4
    assert (
        np.abs((stretch.effort - clean[1].effort) / arm.controller.setup.limits.effort).max() < 0.04
    )


def test_feedforward_goes_on_while_states_are_skipped():
    arm = moving()
    arm.run(0.69)
    arm.add("stale:for=0.024,size=20")
    braking = arm.run(0.024).effort[:, 0]
    assert braking[0] - braking[-1] > 5 and arm.controller.gate.skipped == 12
    arm.run(0.1)
    assert arm.controller.fault is None


def test_position_that_stays_wrong_is_a_fault_that_blames_no_collision():
    arm = moving()
    arm.add("glitch:joint=elbow_joint,size=0.025")
    assert np.all(arm.run(0.5).speeds < np.abs(VELOCITY) + 0.05)
    assert arm.controller.fault.startswith("The position of elbow_joint jumped by 0.025")


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("hazard", ["beat:size=0.4", "beat:size=0.15", "stutter:size=0.4"])
def test_driver_that_repeats_some_samples_for_a_while_is_carried_through(hazard, seed, clean):
    arm = moving(hazard, seed=seed)
    stretch = arm.run(0.6)
    assert roughness(arm, stretch) < 1.5 * roughness(*clean)
    arm.run(0.8)
    assert arm.controller.fault is None and np.abs(arm.controller.error).max() < 1e-3
    assert arm.controller.gate.missed == 0


def test_repeat_in_the_last_counts_of_a_move_is_no_dead_stop():
    arm = moving("stutter:size=0.4", seed=35)
    arm.run(1.4)
    assert arm.controller.fault is None


def test_skipped_states_are_reported():
    arm = moving("stutter:size=0.4")
    arm.run(0.4)
    assert arm.controller.notices[0].startswith("100 joint states have been skipped")


@pytest.mark.parametrize("rate", [100, 125, 200, 250])
def test_driver_that_is_truly_slower_is_named_with_its_rate_until_it_is_cured(rate):
    gate, problems = StateGate(STEP, Limits.of(config(), None), False), []
    for k in range(1200):
        time = np.floor(min(k, 500) * STEP * rate + 1e-9) / rate
        gate.admit(k * STEP_NS, np.full(2, np.round(2e4 * (1 - np.cos(np.pi * time))) * 1e-5))
        problems.append(gate.problem())
    assert float(problems[400].split("only ")[1].split()[0]) == pytest.approx(rate, rel=0.1)
    assert problems[-1] is None


@pytest.mark.parametrize("count", [1e-5, 1e-4, 1.5e-3, 6e-3])
def test_coarse_encoder_that_repeats_its_counts_is_believed(count):
    gate = StateGate(STEP, Limits.of(config(), None), False)
    for k in range(3000):
        gate.admit(
            k * STEP_NS, np.full(2, np.round(0.2 * (1 - np.cos(2 * k * STEP)) / count) * count)
        )
        assert gate.problem() is None
    assert gate.skipped < 12 and gate.encoders.resolution == pytest.approx(count)


@pytest.mark.parametrize(("counts", "noticed"), [(2**19, False), (2**17, False), (2**14, True)])
def test_encoder_far_coarser_than_the_one_tuned_for_is_noticed(counts, noticed):
    arm = moving(f"encoder:size={counts}")
    arm.run(1.0)
    advice = [each.endswith(f"--encoder-counts {counts}.") for each in arm.controller.notices]
    assert advice == [True] * noticed and arm.controller.fault is None


@pytest.mark.parametrize(
    ("hazards", "link"),
    [(["stamps:size=0.0002"], {}), (["stamps:size=0.0005"], {}), ([], {"jitter": 0.5})],
    ids=["stamps 0.2 ms", "stamps 0.5 ms", "true sampling 0.5 ms"],
)
def test_jitter_adds_no_torque_noise_with_no_option_set(hazards, link, clean):
    arm = moving(*hazards, **link)
    assert roughness(arm, arm.run(0.6)) < 1.5 * roughness(*clean)
    assert arm.controller.fault is None and arm.controller.gate.missed == 0


@pytest.mark.parametrize("period_ns", [1_900_000, 2_000_000, 2_100_000])
@pytest.mark.parametrize("even_sampling", [False, True])
def test_time_keeps_pace_with_stamps_that_jitter(even_sampling, period_ns):
    controller = JointController(config({"even_sampling": even_sampling}))
    random = np.random.default_rng(0)
    for k in range(3000):
        controller.step(k * period_ns + int(random.integers(-4e5, 4e5)), [1e-3 * k, 0.0])
    assert controller.gate.elapsed == pytest.approx(period_ns / 1e9, rel=1e-3)
    assert controller.gate.time == pytest.approx(2999 * period_ns / 1e9, abs=0.01)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_loop_that_turns_late_faults_gently(seed):
    arm = Rehearsal(SHIPPED, END_EFFECTOR_MOTION, "late:at=0.5,size=15", seed=seed)
    assert arm.run(2.0).speed < 2.0
    assert "joint states are lost" in arm.controller.fault


def test_few_stalls_at_the_start_are_no_fault_while_the_arm_is_calm():
    stalls = [f"outage:at={0.5 + 0.03 * k:g},for=0.02" for k in range(5)]
    arm = Rehearsal(SHIPPED, END_EFFECTOR_MOTION, *stalls, moving=False)
    arm.run(0.65)
    assert arm.controller.gate.rate.strain and arm.controller.fault is None


def test_joint_that_rings_through_a_standstill_is_not_taken_for_a_slip_of_the_clock():
    gate = StateGate(0.001, Limits.of(config({"sample_time": 0.001}), None), False)
    times = np.arange(400) * 0.001
    angles = 0.05 * times + 0.002 * np.sin(120 * times)
    angles[104] = angles[103]  # After a repeated position, each one is searched for a slip.
    for index, angle in enumerate(angles):
        gate.admit(index * 1_000_000, [angle, 0.0])
    assert gate.skipped == 1 and gate.time == pytest.approx(times[-1])
