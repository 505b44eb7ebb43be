"""Resonances, gravity's stiffness and a measured response in the stability test."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support.designs import joints, mass_matrix, shoulder_and_elbow

from qdob_ros.errors import ParameterError
from qdob_ros.robot.model import RobotModel
from qdob_ros.stability.linear_arm import LinearArm, flexibility
from qdob_ros.stability.loop import Loop, sampled_inertia
from qdob_ros.stability.measured import MeasuredResponse
from qdob_ros.stability.poles import loop_matrix
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.stability.verdict import failures, verify_stability

STEP, MOTOR, LINK, RESONANCE, DAMPING = 0.002, 0.01, 0.02, 120.0, 0.05
UPRIGHT = """<robot name="upright"><link name="base"/><link name="arm"><inertial>
<origin xyz="0 0 0.15"/><mass value="4"/>
<inertia ixx="0.01" iyy="0.01" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="a" type="continuous"><parent link="base"/><child link="arm"/><axis xyz="0 1 0"/>
</joint></robot>"""


def two_masses(omega, encoder):
    """Return the sampled response of a motor and a link on a spring, by its equations of motion."""
    reduced = MOTOR * LINK / (MOTOR + LINK)
    coupling = np.array([[-1 / MOTOR, 1 / MOTOR], [1 / LINK, -1 / LINK]]) * reduced * RESONANCE
    rates = np.zeros((5, 5))
    rates[:2, 2:4], rates[2, 4] = np.eye(2), 1 / MOTOR
    rates[2:4, :4] = np.hstack([coupling * RESONANCE, coupling * 2 * DAMPING])
    held = expm(rates * STEP)
    shift = np.exp(1j * omega * STEP)
    return np.linalg.solve(shift * np.eye(4) - held[:4, :4], held[:4, 4])[encoder] / shift**2


def resonant_poles(law, arm):
    poles = np.linalg.eigvals(loop_matrix(law, arm, 2)[0])
    return np.log(poles[(poles.imag > 1e-3) & (np.abs(poles) > 0.9)]) / (1j * STEP)


@pytest.mark.parametrize(("encoder", "strength"), [(0, LINK / MOTOR), (1, -1.0)])
def test_poles_with_a_resonance_are_those_of_two_masses_on_a_spring(encoder, strength):
    config = joints({"model.a.resonances": [RESONANCE, DAMPING, strength]})
    law = replace(LinearLaw.of(config), ki=np.array([[5.0]]))
    poles = resonant_poles(law, LinearArm.apart(config))
    assert len(poles) >= 2
    for omega, direct in zip(poles, law.response(poles)[0].ravel(), strict=True):
        assert direct * two_masses(omega, encoder) == pytest.approx(-1, abs=1e-6)


def test_poles_of_a_coupled_arm_with_a_resonance_and_stiffness_solve_its_transfer_function():
    rows = np.array([[RESONANCE, DAMPING, -1.0]])
    config = shoulder_and_elbow({"model.elbow.resonances": rows[0].tolist()})
    law, mass = LinearLaw.of(config), mass_matrix(config, 0.4)
    stiffness = np.array([[-1.0, 0.5], [0.5, 2.0]])
    poles = resonant_poles(law, LinearArm.coupled(config, mass[None], stiffness[None]))
    assert len(poles) >= 2
    # The frequency response leaves out how sampling changes a resonance, which is under 1 %.
    for omega, direct in zip(poles, law.response(poles)[0][0], strict=True):
        plant = (mass - stiffness / omega**2) * sampled_inertia(omega, STEP, 2)
        plant[1] /= flexibility(rows, omega)
        sizes = np.linalg.svd(plant + np.diag(direct), compute_uv=False)
        assert sizes[-1] < 1e-2 * sizes[0]


def test_gains_that_suit_a_rigid_joint_are_refused_at_its_resonance():
    verify_stability(joints())
    with pytest.raises(ParameterError, match="That is its resonance"):
        verify_stability(joints({"model.a.resonances": [RESONANCE, DAMPING, -1.0]}))


def test_an_upright_arm_whose_gravity_outweighs_its_spring_is_unstable():
    config, model = joints(a=(3.0, 1.0, 0.1)), RobotModel(UPRIGHT, ["a"])
    with pytest.raises(ParameterError, match=r"stiffness is 5\.89 N·m/rad, and kp is 3"):
        verify_stability(config, model, [0.0])
    verify_stability(config, model, [np.pi])
    verify_stability(config.replace({"carries_own_weight": True}), model, [0.0])
    verify_stability(config.replace({"gains.a.kp": 20.0}), model, [0.0])


def test_a_urdf_without_masses_leaves_each_joint_to_be_tested_alone():
    bare = UPRIGHT[: UPRIGHT.index("<inertial>")] + UPRIGHT[UPRIGHT.index("</link>\n<joint") :]
    verify_stability(joints(), RobotModel(bare, ["a"]), [0.0])
    with pytest.raises(ParameterError, match="unstable"):
        verify_stability(joints(a=(3.0, 50.0, 0.03)), RobotModel(bare, ["a"]), [0.0])


def measured(shape, uncertainty):
    omega = np.geomspace(20, 400, 100)
    values = shape(omega)
    rows = np.column_stack([omega, abs(values), np.angle(values), 0 * omega + uncertainty])
    return joints({"model.a.response": rows.ravel().tolist()})


def test_a_peak_that_was_measured_but_is_not_in_the_model_fails_the_test():
    assert not list(failures(measured(np.ones_like, 0.02)))
    peak = np.array([[RESONANCE, DAMPING, -1.0]])
    (failure,) = failures(measured(lambda omega: flexibility(peak, omega), 0.02))
    assert failure.doubtful and failure.frequency == pytest.approx(RESONANCE, rel=0.1)


def test_the_risk_at_a_measured_point_is_the_worst_echo_within_its_uncertainty():
    config = measured(np.ones_like, 0.2)
    law, response = LinearLaw.of(config), MeasuredResponse.of(config, 0)
    omega = response.frequencies
    rim = 1 + 0.2 * np.exp(1j * np.linspace(0, 2 * np.pi, 500))[:, None]
    direct, learning = (part[..., 0] for part in law.response(omega))
    contraction = Loop.closed(
        direct, learning, 1.0, 0.03 * sampled_inertia(omega, STEP, 2) / rim
    ).contraction
    risks = response.risks(law, 0.03, 2, 1.0)[0]
    np.testing.assert_allclose(risks, np.abs(contraction).max(axis=0), rtol=1e-4)


def test_a_peak_beside_the_models_does_not_fail_a_loop_that_damps_it():
    modelled, true = ([factor * RESONANCE, DAMPING, LINK / MOTOR] for factor in (1, 0.92))
    config = measured(lambda omega: flexibility(np.array([true]), omega), 0.02)
    config = config.replace({"observer": "none", "gains.a.derivative_cutoff": 600.0})
    assert not list(failures(config.replace({"model.a.resonances": modelled})))
