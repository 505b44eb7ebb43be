import math

import numpy as np
import pytest

from qdob_ros.errors import ParameterError
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import MASS_SCALE, SimulatedArm
from qdob_ros.simulation.flexible import FlexibleJoint
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.rig import Rig

STEP = 0.002
PLANTS = {
    "rigid": (lambda: SimulatedArm(STAND_IN_URDF, ["joint1"]), 0.12),
    "flexible": (lambda: FlexibleJoint(encoder="link"), 12.0),
}


class Trial:
    """A plant under a constant torque, which takes it to some rad/s in half a second."""

    def __init__(self, plant, *hazards, scale=1.0):
        build, torque = PLANTS[plant]
        self.torque = scale * torque
        self.rig = Rig(build(), STEP, hazards=map(Hazard.parse, hazards))

    def run(self, seconds):
        self.samples, rows = [], []
        for _ in range(round(seconds / STEP)):
            self.samples.append(self.rig.sample())
            rows.append([self.samples[-1].position, self.rig.arm.position, self.rig.arm.velocity])
            self.rig.command([self.torque])
        self.reported, self.position, self.velocity = np.array(rows)[:, :, 0].T
        return self


each_plant = pytest.mark.parametrize("plant", PLANTS)


@pytest.mark.parametrize(
    ("text", "hazard"),
    [
        ("outage", Hazard("outage")),
        ("brakes:at=5,for=2.5", Hazard("brakes", at=5, duration=2.5)),
        ("push:joint=joint2,size=-0.2", Hazard("push", "joint2", size=-0.2)),
    ],
)
def test_text_form_is_read_and_written(text, hazard):
    assert Hazard.parse(text) == hazard
    assert str(hazard) == text


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("brake", "There are: brakes, obstacle"),
        ("brakes:5", "KEY=VALUE"),
        ("brakes:at=1,at=2", "at most once"),
        ("brakes:at=5s", "a number, with no unit"),
        ("brakes:at=nan", "0 s or later"),
        ("brakes:for=0", "more than 0 s"),
        ("sign:size=2", "takes none"),
        ("sign:joint=elbow", "only joint1, joint2"),
        ("payload", "mass in kg.*size=0.2"),
        ("payload:size=1,joint=joint1", "Leave out the joint"),
        ("delay:size=2.5", "whole number"),
        ("obstacle", "joint=joint1"),
        ("push:joint=joint6,size=11", "up to 10 N·m"),
        ("payload:size=500", "up to 25 kg"),
    ],
)
def test_bad_hazard_is_refused_with_the_way_out(text, advice):
    with pytest.raises(ParameterError, match=advice):
        Rig(SimulatedArm(STAND_IN_URDF, STAND_IN_JOINTS), STEP, hazards=[Hazard.parse(text)])


def test_brakes_stop_the_joint_dead_and_it_starts_from_rest_when_they_open():
    trial = Trial("rigid", "brakes:at=0.2,for=0.1").run(0.4)
    assert trial.velocity[100] > 1
    assert np.ptp(trial.position[102:151]) < 1e-6
    assert 0 < trial.velocity[151] < 0.03
    assert not any(sample.lost for sample in trial.samples)


def test_brake_of_the_flexible_joint_leaves_the_link_ringing_at_its_antiresonance():
    trial = Trial("flexible", "brakes:at=0.2").run(0.7)
    reversals = np.flatnonzero(np.diff(np.sign(trial.velocity[101:])))
    frequency = 0.5 / (STEP * np.mean(np.diff(reversals)))
    assert frequency == pytest.approx(12 * math.sqrt(0.6 / 1.4), rel=0.02)


@each_plant
@pytest.mark.parametrize("side", [1, -1])
def test_rigid_obstacle_stops_one_direction_until_it_is_taken_away(plant, side):
    trial = Trial(plant, "obstacle:at=0.1,for=1.5", scale=side).run(0.5)
    wall = trial.position[50]
    assert max(side * (trial.position - wall)) < 2e-3
    assert trial.position[-1] == pytest.approx(wall, abs=1e-4)
    trial.torque *= -1
    assert side * (trial.run(0.1).position[-1] - wall) < -0.01
    trial.torque *= -1
    assert max(side * (trial.run(1.0).position - wall)) < 5e-3
    assert side * (trial.run(0.2).position[-1] - wall) > 0.05


@each_plant
def test_obstacle_at_rest_waits_for_a_direction(plant):
    trial = Trial(plant, "obstacle", scale=0).run(0.1)
    trial.torque = -PLANTS[plant][1]
    assert trial.run(0.3).position[-1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("plant", "scale", "stiffness"), [("rigid", 30, 100), ("rigid", 30, 2e4), ("flexible", 6, 1e3)]
)
def test_elastic_obstacle_gives_way_by_its_stiffness(plant, scale, stiffness):
    trial = Trial(plant, f"obstacle:size={stiffness}", scale=scale).run(0.1)
    wall = trial.position[np.argmax(trial.velocity > 1e-3)]
    depth = np.mean(trial.run(3).position[-500:]) - wall
    assert depth == pytest.approx(trial.torque / stiffness, rel=0.04)


def test_support_carries_the_loaded_joints_and_lets_them_be_lifted():
    joints = ["joint3", "joint1", "joint2"]
    rig = Rig(SimulatedArm(STAND_IN_URDF, joints), STEP, hazards=[Hazard("support")])

    def position_after(effort):
        for _ in range(50):
            rig.sample()
            rig.command(effort)
        return rig.arm.position

    assert abs(position_after([0, 0, 0])).max() < 1e-3
    assert position_after([0, 0, -2.5])[2] < -0.05
    assert position_after([0, 0.2, 0])[1] > 0.02


def test_arm_lies_still_on_its_support_however_it_is_sampled():
    arm = SimulatedArm(STAND_IN_URDF, [f"joint{number}" for number in range(1, 7)])
    rig = Rig(arm, STEP, jitter=0.3, hazards=[Hazard("support")])
    positions = []
    for _ in range(400):
        positions.append(rig.sample().position)
        rig.command(np.zeros(6))
    assert np.ptp(positions[200:], axis=0).max() < 5e-4


@each_plant
def test_freeze_holds_the_reading_and_leaves_the_joint_free(plant):
    sound, frozen = Trial(plant).run(0.4), Trial(plant, "freeze:at=0.1,for=0.2").run(0.4)
    np.testing.assert_array_equal(frozen.position, sound.position)
    expected = sound.reported.copy()
    expected[50:150] = expected[50]
    np.testing.assert_array_equal(frozen.reported, expected)
    assert frozen.samples[149].velocity == 0


def test_hazard_on_one_joint_leaves_the_others_alone():
    arm = SimulatedArm(STAND_IN_URDF, ["joint3", "joint1", "joint2"], weightless=True)
    rig = Rig(arm, STEP, hazards=[Hazard("freeze", "joint1"), Hazard("sign", "joint3")])
    for _ in range(20):
        sample = rig.sample()
        rig.command([0.5, 0.5, 0.5])
    assert np.sign(arm.position).tolist() == [-1, 1, 1]
    assert np.sign(sample.position).tolist() == [-1, 0, 1]


def test_repeat_reports_each_position_several_times_with_new_stamps():
    sound, slow = Trial("rigid").run(0.2), Trial("rigid", "repeat:size=4").run(0.2)
    np.testing.assert_array_equal(slow.reported, np.repeat(sound.reported[::4], 4))
    assert [s.stamp_ns for s in slow.samples] == [s.stamp_ns for s in sound.samples]


@each_plant
@pytest.mark.parametrize(
    ("hazards", "factor"),
    [(["sign"], -1), (["torque_constant:size=3"], 3), (["sign", "torque_constant:size=2"], -2)],
)
def test_wrong_torque_acts_as_another_command_and_the_drive_does_not_know(plant, hazards, factor):
    wrong, equal = Trial(plant, *hazards).run(0.1), Trial(plant, scale=factor).run(0.1)
    np.testing.assert_allclose(wrong.position, equal.position, atol=1e-9)
    assert wrong.samples[-1].effort == pytest.approx(wrong.torque)


def test_delay_takes_the_place_of_the_rigs_own_while_it_lasts():
    rig = Trial("rigid", "delay:size=8,at=0.04,for=0.06").rig
    ages = []
    for index in range(80):
        ages.append(index - 1 - round(1000 * rig.sample().effort[0]))
        rig.command([index / 1000])
    assert (ages[15], ages[40], ages[75]) == (0, 8, 0)


@pytest.mark.parametrize("weightless", [False, True])
def test_payload_has_weight_and_inertia_until_it_is_let_go(weightless):
    model, pose = RobotModel(STAND_IN_URDF, ["joint2"]), [0.6]
    lever = model.jacobian(pose)[:3, 0]

    def acceleration(torque, *hazards):
        arm = SimulatedArm(STAND_IN_URDF, ["joint2"], pose, weightless=weightless)
        rig = Rig(arm, STEP, hazards=hazards)
        for _ in range(3):
            rig.sample()
        arm.external_effort[0] = torque
        arm.advance(1e-4)
        return arm.velocity[0] / 1e-4

    for hazard, mass in (("payload:size=2", 2), ("payload:size=2,for=0.002", 0)):
        slow, fast = (acceleration(torque, Hazard.parse(hazard)) for torque in (10, 20))
        inertia = MASS_SCALE * model.mass_matrix(pose)[0, 0] + mass * lever @ lever
        weight = MASS_SCALE * model.gravity(pose)[0] * (not weightless) + mass * 9.81 * lever[2]
        assert 10 / (fast - slow) == pytest.approx(inertia, rel=1e-3)
        assert 10 - inertia * slow == pytest.approx(weight, abs=0.1)  # Friction is the rest.


@each_plant
def test_payload_is_picked_up_in_motion_and_slows_what_follows(plant):
    sound, loaded = Trial(plant).run(0.4), Trial(plant, "payload:at=0.2,size=5").run(0.4)
    assert loaded.velocity[101] == pytest.approx(sound.velocity[101], rel=0.02)
    assert loaded.velocity[-1] < 0.9 * sound.velocity[-1]


@each_plant
def test_push_moves_the_joint_until_it_ends(plant):
    trial = Trial(plant, f"push:size={-PLANTS[plant][1]},for=0.1", scale=0).run(1.0)
    assert trial.velocity[50] < -0.4
    assert abs(trial.velocity[-1]) < 0.05


@each_plant
def test_coarse_encoder_reports_whole_counts(plant):
    trial = Trial(plant, "encoder:size=1000").run(0.2)
    count = 2 * math.pi / 1000
    np.testing.assert_allclose(trial.reported, count * np.rint(trial.position / count))


def test_hazard_that_is_added_late_lasts_its_whole_duration():
    trial = Trial("rigid").run(0.2)
    trial.rig.add(Hazard("outage", duration=0.02))
    assert [sample.lost for sample in trial.run(0.04).samples] == [True] * 10 + [False] * 10


def test_protective_stop_outlasts_other_brakes_until_it_is_released():
    trial = Trial("rigid", "brakes:at=0.1,for=0.1").run(0.15)
    trial.rig.protective_stop()
    assert np.ptp(trial.run(0.3).position) < 1e-6
    trial.rig.release_stop()
    assert trial.run(0.1).velocity[-1] > 0.4


@each_plant
def test_spring_throws_the_tool_back_with_the_energy_that_it_had(plant):
    trial = Trial(plant).run(0.3)
    trial.torque, speed = 0.0, trial.velocity[-1]
    trial.rig.add(Hazard("spring", size=1e4))
    assert -1.2 * speed < trial.run(0.15).velocity.min() < -0.5 * speed


def test_spring_at_the_elbow_loads_no_joint_beyond_it():
    arm = SimulatedArm(STAND_IN_URDF, STAND_IN_JOINTS, np.full(6, 0.3))
    rig = Rig(arm, STEP, hazards=[Hazard("spring", "joint3", size=1e3)])
    for _ in range(10):
        rig.sample()
        rig.command(np.zeros(6))
    (spring,) = arm.springs
    torque = spring.torque(arm.position)
    assert spring.force == pytest.approx(1e3 * spring.depth(arm.position)) and spring.force > 0
    assert torque[1] * arm.velocity[1] < 0 and np.abs(torque[2:]).max() < 1e-12


def test_stale_and_glitch_change_only_their_own_samples():
    trial = Trial("rigid", "stale:at=0.1,for=0.002,size=10", "glitch:at=0.2,for=0.004,size=0.5")
    reported, sound = trial.run(0.3).reported, Trial("rigid").run(0.3).reported
    assert np.flatnonzero(reported != sound).tolist() == [50, 100, 101]
    assert reported[50] == sound[40] and reported[100] == pytest.approx(sound[100] + 0.5)


@pytest.mark.parametrize(("kind", "oldest"), [("beat", 1), ("stutter", 12)])
def test_drifting_driver_repeats_its_share_of_the_positions(kind, oldest):
    trial = Trial("flexible", f"{kind}:at=0.1,size=0.3").run(1.0)
    ages = np.arange(500) - np.abs(trial.position - trial.reported[:, None]).argmin(axis=1)
    assert np.mean(np.diff(trial.reported[50:]) == 0) == pytest.approx(0.3, abs=0.05)
    assert 1 <= ages[50:].max() <= oldest


def test_stamps_jitter_while_the_sampling_stays_even():
    trial = Trial("rigid", "stamps:size=0.0005").run(0.3)
    errors = np.array([each.stamp_ns - 10**9 for each in trial.samples]) - np.arange(150) * 2e6
    assert 4e5 < np.abs(errors).max() <= 5e5
    np.testing.assert_array_equal(trial.reported, Trial("rigid").run(0.3).reported)


def test_late_loop_misses_the_states_until_its_command_is_out():
    rig, lost, acting = Trial("rigid", "late:size=10").rig, [], []
    for index in range(400):
        lost.append((sample := rig.sample()).lost)
        acting.append(round(sample.effort[0] * 1e4))
        if not sample.lost:
            rig.command([index * 1e-4])
    ends = np.flatnonzero(np.diff(np.array(lost, int)) < 0)
    assert 0.4 < np.mean(lost) < 0.65
    assert all(acting[end] < acting[end + 1] < end for end in ends[1:])
