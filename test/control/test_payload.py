"""A payload that is set while the arm runs goes into the model, without a step in the effort."""

import numpy as np
import pytest
from support.stand_in_loop import MODEL, POSE, Loop, largest_step, move

from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import ParameterError
from qdob_ros.robot.model import RobotModel

MASS = 0.1  # kg; about 0.2 N·m on the shoulder


@pytest.mark.parametrize("observer", ["qdob", "dob", "none"])
@pytest.mark.parametrize("gripped", [True, False], ids=["after the grip", "before it"])
def test_arm_stays_where_it_is(observer, gripped):
    loop = Loop(changes={"observer": observer})
    loop.arm.set_payload(MASS * gripped)
    loop.run(0.8)
    before = len(loop.efforts) - 1
    loop.controller.set_payload(MASS)
    loop.run(0.4)
    assert largest_step(loop.efforts[before:]).max() < 0.02
    assert np.ptp(loop.positions[before:], axis=0).max() < 0.003


def test_told_payload_is_fed_forward():
    def error(told):
        loop = Loop()
        loop.arm.set_payload(MASS)
        loop.controller.set_payload(MASS * told)
        loop.run(0.8)
        loop.controller.follow(move(POSE + np.array([0, 0.4, 0.4, 0, 0.4, 0]), 0.6))
        # The peak comes as a joint breaks away, and rounding decides when that is.
        return np.sqrt(np.mean(loop.run(0.6)[:, 1:3] ** 2))

    assert error(told=True) < error(told=False) / 1.5


def test_hold_of_a_fault_takes_it_without_a_step():
    loop = Loop()
    loop.run(0.3)
    controller, efforts = loop.controller, []
    controller.trip("A test.")
    for sample in range(300):
        if sample == 200:
            controller.set_payload(MASS, [0.0, 0.0, 0.02])
        state = loop.rig.sample()
        efforts.append(controller.step(state.stamp_ns, state.position))
        loop.rig.command(efforts[-1])
    assert largest_step(efforts[190:]).max() < 0.02
    assert np.abs(loop.arm.position - POSE).max() < 0.005


def test_payload_that_the_arm_cannot_carry_is_refused_and_changes_nothing():
    controller = Loop().controller
    model = controller.setup.model
    with pytest.raises(ParameterError, match="limit"):
        controller.set_payload(20.0)
    assert controller.setup.model is model and controller.config.payload.mass == 0


def test_payload_of_the_file_can_be_taken_out_again():
    config = Loop(changes={"payload.mass": MASS}).controller.config
    controller = JointController(config, RobotModel.of(config))
    controller.set_payload(0.0)
    assert controller.setup.model.gravity(POSE) == pytest.approx(MODEL.gravity(POSE))
