"""The checks on the simulated fallback, and the hold that follows them, without ROS."""

import numpy as np
import pytest

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.watch.fallback import FallbackWatch
from qdob_ros.nodes.simulator.manager import FALLBACK, HoldingGains, SimulatedManager
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.flexible import FLEXIBLE_CONFIG
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plants import RIGID, PlantChoice
from qdob_ros.simulation.rig import Rig
from qdob_ros.trajectory.plan import Setup


class Launch:
    """The fallback has the arm from the first sample, with an empty integrator."""

    def __init__(self, *hazards, file=DEFAULT_CONFIG, plant=RIGID):
        self.config = config = load_config(file, {"initial_effort": "model"})
        self.model = RobotModel(config.urdf, config.joints)
        self.arm = PlantChoice.parse(plant).build(config.urdf, config.joints, None)
        self.rig = Rig(self.arm, config.sample_time, 2, hazards=map(Hazard.parse, hazards))
        gains = HoldingGains.for_inertia(config.gains.inertia, config.sample_time)
        self.manager = SimulatedManager(self.rig, gains, [FALLBACK])
        self.watch, self.alarms = FallbackWatch(Setup(config, self.model)), []
        self.manager.on_fallback_update = lambda sample, target, effort: self.alarms.extend(
            self.watch.step(sample.stamp_ns, target, sample.position, effort)
        )

    def run(self, duration):
        """Stop at the first alarm, and return its text."""
        while self.rig.time < duration and not self.alarms:
            self.manager.update()
        return self.alarms[0].text if self.alarms else None

    def hold(self, duration):
        """Take the arm as the guard does, and return the efforts."""
        guard, efforts = JointController(self.config, self.model), []
        guard.torque.answer(self.alarms)
        guard.torque.carry_on(self.watch.load_before(self.alarms))
        for _ in range(round(duration / self.config.sample_time)):
            sample = self.rig.sample()
            efforts.append(guard.step(sample.stamp_ns, sample.position))
            self.rig.command(efforts[-1])
        return np.array(efforts)


@pytest.mark.parametrize("joint", ["joint2", "joint3", "joint5"])
def test_wrong_sign_is_found_within_a_few_samples(joint):
    launch = Launch(f"sign:joint={joint}")
    assert launch.run(0.04).startswith(f"{joint} accelerates against its effort")
    assert np.abs(launch.arm.velocity).max() < 2.5


@pytest.mark.parametrize("resonance", [12, 20])
def test_flexible_joint_that_rings_under_the_fallback_is_then_held_quietly(resonance):
    plant = f"flexible:resonance={resonance},encoder=link"
    launch = Launch("push:size=5", file=FLEXIBLE_CONFIG, plant=plant)
    assert "growing oscillation" in launch.run(1.0)
    assert np.ptp(launch.hold(2.0)[-300:]) < 0.8


def test_load_is_from_before_the_integrator_wound_up():
    launch = Launch("brakes:at=0.04")
    assert "joint2 is blocked" in launch.run(1.5)
    gravity = launch.model.gravity(launch.arm.position)
    np.testing.assert_allclose(launch.watch.load_before(launch.alarms), gravity, atol=0.15)


@pytest.mark.parametrize("hazard", ["payload:size=0.5", "torque_constant:size=3"])
def test_fallback_that_copes_is_left_alone(hazard):
    assert Launch(hazard).run(1.5) is None


def test_goal_that_swings_the_arm_under_the_fallback_is_no_ringing():
    launch = Launch()
    launch.run(0.7)
    pose = launch.manager.target
    while launch.rig.time < 2.5:
        launch.manager.target = pose + 0.05 * np.sin(20 * (launch.rig.time - 0.7))
        launch.manager.update()
    assert not launch.alarms


def test_brakes_that_close_while_the_fallback_sags_open_without_a_lunge():
    launch = Launch("payload:at=1,for=0.05,size=0.2", "brakes:at=1.05,for=1.5")
    assert "is blocked" in launch.run(2.0)
    launch.hold(2.54 - launch.rig.time)
    pose = launch.arm.position
    launch.hold(0.7)
    assert np.abs(launch.arm.position - pose).max() < 0.05


def test_joint_that_crept_back_by_a_few_counts_may_still_need_its_whole_friction_to_turn_round():
    config = load_config(DEFAULT_CONFIG, {"initial_effort": "model"})
    model, count = RobotModel(config.urdf, config.joints), 2 * np.pi / 500_000
    watch, wrist = FallbackWatch(Setup(config, model)), np.eye(6)[3]
    for sample in range(650):
        # It has come to rest with friction's effort forwards, and is shaken back a little.
        forwards = round(1000 * (1 - np.cos(np.pi * min(sample / 100, 1))))
        position = count * (forwards - np.clip(sample - 300, 0, 5)) * wrist
        leaving = max(sample - 500, 0) / 150
        effort = model.gravity(position) + 0.01 * (1 - 3 * leaving) * wrist
        reference = (1970 * count - 0.012 * leaving) * wrist if sample > 100 else position
        assert not watch.step((sample + 1) * 2_000_000, reference, position, effort)
