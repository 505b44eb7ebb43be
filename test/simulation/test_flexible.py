import math

import numpy as np
import pytest

from qdob_ros.errors import ParameterError
from qdob_ros.simulation.flexible import FLEXIBLE_URDF, FlexibleJoint
from qdob_ros.simulation.plants import PlantChoice

MOTOR, LINK, STEP = 0.6, 0.8, 0.001


def record(joint, torques):
    angles = []
    for torque in torques:
        angles.append(joint.encoder_position[0])
        joint.drive([torque])
        joint.advance(STEP)
    return np.array(angles)


@pytest.mark.parametrize("encoder", ["motor", "link"])
@pytest.mark.parametrize("resonance", [12, 20, 30])
def test_response_is_that_of_two_masses_on_a_spring(resonance, encoder):
    # A steady acceleration keeps the gear on one flank, and the friction constant.
    time = STEP * np.arange(3000)
    frequencies = np.array([3, round(0.65 * resonance), resonance, resonance + 6])
    amplitudes = np.array([8, 8, 1.5, 8])
    waves = np.exp(2j * np.pi * np.outer(time, frequencies))
    joint = FlexibleJoint(resonance=resonance, encoder=encoder)
    angles = record(joint, 54 + waves.real @ amplitudes)
    basis = np.column_stack([waves.real, -waves.imag, np.vander(time, 7)])[1500:]
    fit = np.linalg.lstsq(basis, angles[1500:], rcond=None)[0]

    s, natural = 2j * np.pi * frequencies, 2 * np.pi * resonance
    spring = MOTOR * LINK / (MOTOR + LINK) * (natural**2 + 2 * 0.05 * natural * s)
    numerator = spring + LINK * s**2 * (encoder == "motor")
    mechanics = numerator / (s**2 * (MOTOR * LINK * s**2 + (MOTOR + LINK) * spring))
    drive = (1 - np.exp(-s * STEP)) / (s * STEP) / (1 + 0.3e-3 * s)
    np.testing.assert_allclose((fit[:4] + 1j * fit[4:8]) / amplitudes, mechanics * drive, rtol=0.03)


@pytest.mark.parametrize(("torque", "net"), [(1.7, 0), (-9, -7), (200, 78)])
def test_friction_takes_2_nm_and_the_drive_saturates_at_80(torque, net):
    angles = record(FlexibleJoint(encoder="motor"), np.full(1001, torque))
    assert angles[-1] == pytest.approx(net / 1.4 / 2, rel=0.01)


def test_link_has_its_backlash_while_the_motor_sticks():
    ends = []
    for push in (0.02, -0.02):
        joint = FlexibleJoint()
        joint.external_effort[0] = push
        joint.advance(4.0)
        ends.append(joint.position[0])
    stiffness = MOTOR * LINK / (MOTOR + LINK) * (2 * np.pi * 12) ** 2
    assert ends[0] - ends[1] == pytest.approx(0.3e-3 + 0.04 / stiffness, rel=0.01)


def test_torque_noise_has_its_size_and_follows_the_seed():
    def torques(seed):
        joint, momenta = FlexibleJoint(encoder="motor", seed=seed), []
        joint.drive([10.0])
        for _ in range(1000):
            joint.advance(STEP)
            momenta.append(MOTOR * joint.encoder_velocity[0] + LINK * joint.velocity[0])
        return np.diff(momenta[10:]) / STEP

    assert np.std(torques(1)) == pytest.approx(0.05, rel=0.1)
    assert torques(1).tolist() == torques(1).tolist() != torques(2).tolist()


@pytest.mark.parametrize(("encoder", "counts"), [("motor", 100 * 2**17), ("link", 2**17)])
def test_encoder_has_its_counts(encoder, counts):
    count = 2 * math.pi / counts
    joint = FlexibleJoint([7.4 * count], encoder=encoder)
    assert joint.encoder_position[0] == pytest.approx(7 * count)


@pytest.mark.parametrize(
    ("text", "joint", "advice"),
    [
        ("soft", "joint1", "cascade, compliant, flexible or mjcf:FILE"),
        ("rigid:resonance=12", "joint1", "All but rigid have settings"),
        ("flexible:hz=12", "joint1", "keys resonance, encoder"),
        ("flexible:resonance=nan", "joint1", "12, 20 or 30"),
        ("flexible:encoder=both", "joint1", "motor or link"),
        ("flexible", "elbow wrist", "flexible_joint.yaml"),
        ("geared:seed=1.5", "joint1", "whole number"),
        ("restless:seed=-1", "joint1", "whole number"),
        ("flexible:seed=inf", "joint1", "whole number"),
    ],
)
def test_bad_plant_is_refused_with_the_way_out(text, joint, advice):
    with pytest.raises(ParameterError, match=advice):
        PlantChoice.parse(text).build(FLEXIBLE_URDF, joint.split(), None)
