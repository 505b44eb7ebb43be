"""The test hardware does what the other tests rely on. Only the fallback holds the arm here."""

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from support.real_arm import JOINTS, write_arm, write_config

from qdob_ros.robot.model import RobotModel


def test_hazards_act_on_the_hardware(arm, ros):
    write_arm(arm.folder, weightless=True)
    no_gravity = {"feedforward.gravity": False, "initial_effort": "zero"}
    write_config(arm.folder, {"carries_own_weight": True} | no_gravity)
    arm.hazards.close_brakes()
    arm.hazards.carry(0.5)
    arm.launch()
    assert arm.trace().travel < 1e-5

    model = RobotModel(arm.folder / "arm.urdf", JOINTS)

    def share_of_weight():
        """The shoulder's command over the payload's torque on it. Sticking is 24 % of that."""
        trace = arm.trace(-0.5)
        lever = model.jacobian(trace.position.mean(axis=0))[2, 1]
        return trace.effort[:, 1].mean() / (0.5 * 9.81 * lever)

    arm.during(arm.hazards.open_brakes, 2.0)
    assert share_of_weight() == pytest.approx(1, rel=0.25)
    arm.during(lambda: arm.hazards.scale_torque(0.5, "joint2"), 3.0)
    assert share_of_weight() == pytest.approx(2, rel=0.25)

    arm.hazards.freeze("joint2")
    arm.run(0.1)
    states = ros.collect(JointState, "/joint_states")
    ros.spin_until(lambda: states)
    assert np.ptp(arm.during(lambda: arm.hazards.carry(0), 0.5).position[:, 1]) > 0.3
    assert len({state.position[state.name.index("joint2")] for state in states}) == 1
    assert len({state.position[state.name.index("joint3")] for state in states}) > 10


def test_supported_arm_stays_up_with_no_torque(arm):
    write_arm(arm.folder, supported=True)
    arm.hazards.scale_torque(0)
    arm.launch()
    arm.run(0.5)
    assert arm.trace().travel < 0.005
