"""What the parameters add to the URDF: rotors, a payload and friction."""

import pickle

import mujoco
import numpy as np
import pytest
from support.rigid_joints import JOINTS, Bench, Model, config, cycle, each_joint

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.bodies import compile_bodies

POSE = np.array([0.3, -0.4, 0.5, 0.2, -0.6, 0.1])
FRICTION = each_joint("model.{}.coulomb_friction", 0.1) | each_joint(
    "model.{}.viscous_friction", 0.2
)


def controller_model(changes):
    settings = load_config(DEFAULT_CONFIG, changes)
    return JointController(settings, RobotModel(settings.urdf, settings.joints)).setup.model


def test_rotors_and_payload_give_the_dynamics_of_an_independent_engine():
    model = controller_model({"payload.mass": 0.4, "model.joint3.rotor_inertia": 0.05})
    bodies = compile_bodies(model.description, 1.0, payload=0.4)
    bodies.dof_armature[2] = 0.05
    bodies.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT.value
    data = mujoco.MjData(bodies)
    data.qpos[:], data.qvel[:], data.qacc[:] = POSE, -POSE, 3 * POSE[::-1]
    mujoco.mj_inverse(bodies, data)
    for each in (model, pickle.loads(pickle.dumps(model))):
        effort = each.inverse_dynamics(POSE, -POSE, 3 * POSE[::-1])
        np.testing.assert_allclose(effort, data.qfrc_inverse, atol=1e-8)
    pushed = model.inverse_dynamics(POSE, 0 * POSE, POSE) - model.gravity(POSE)
    np.testing.assert_allclose(model.mass_matrix(POSE) @ POSE, pushed, atol=1e-12)


def test_a_payload_weighs_where_its_center_is():
    bare, center = controller_model({}), [0.05, -0.02, 0.1]
    loaded = controller_model({"payload.mass": 0.4, "payload.center": center})

    def energy(pose):
        origin, rotation = bare.placement(pose)
        return 0.4 * 9.81 * (origin + rotation @ center)[2]

    slopes = [(energy(POSE + step) - energy(POSE - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(loaded.gravity(POSE) - bare.gravity(POSE), slopes, atol=1e-7)


def test_a_model_that_has_the_payload_does_not_get_it_twice():
    settings = load_config(DEFAULT_CONFIG, {"payload.mass": 0.1})
    model = RobotModel.of(settings)
    np.testing.assert_array_equal(
        JointController(settings, model).setup.model.gravity(POSE), model.gravity(POSE)
    )


def test_a_model_of_ones_own_does_not_silently_lack_the_rotors():
    with pytest.raises(ParameterError, match="your own model"):
        JointController(config({"urdf": "mine", "model.a.rotor_inertia": 0.1}), Model())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"payload.mass": 1.0}, "payload.mass needs the arm's model"),
        ({"payload.center": [0.0, 0.1]}, "x in m"),
        ({"model.a.resonances": [100.0, 0.0, -1.0]}, r"damping ratio \(0.001 to 0.9\)"),
        ({"model.a.resonances": 100.0}, "frequency in rad/s"),
        ({"model.c.coulomb_friction": 1.0}, "which is not in joints"),
    ],
)
def test_a_wrong_model_is_refused_by_name(changes, message):
    with pytest.raises(ParameterError, match=message):
        config(changes)


def error_with_friction(changes):
    bench = Bench({"observer": "none"} | changes, weight=np.zeros(2))
    bench.outside = lambda _: -0.1 * np.tanh(bench.velocity / 0.01) - 0.18 * bench.velocity
    bench.controller.repeat(cycle())
    return np.sqrt(np.mean(bench.run(3.0)[500:] ** 2))


def test_friction_feedforward_takes_most_of_frictions_error_away():
    without = error_with_friction({})
    assert error_with_friction(FRICTION) < without / 10
    assert error_with_friction(FRICTION | {"feedforward.friction": False}) == without


def test_an_arm_at_rest_gets_no_friction_feedforward():
    bench = Bench(FRICTION, weight=np.zeros(2))
    bench.run(0.1)
    np.testing.assert_array_equal(bench.efforts[-1], np.zeros(len(JOINTS)))
