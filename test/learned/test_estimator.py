"""The estimator on efforts that come from a known arm."""

from collections import deque

import numpy as np
import pytest
from support.geared_ur5 import BENT, JOINTS, UR5, ur5_config

from qdob_ros.design.identify.first_values import first_values
from qdob_ros.learned.estimator import Estimate, Estimator
from qdob_ros.learned.from_log import Recording, learn, left_of, windows
from qdob_ros.learned.terms import LINEAR, Terms
from qdob_ros.learned.torque import LearnedTorque
from qdob_ros.robot.model import RobotModel
from qdob_ros.trajectory.plan import Setup

OWN_WEIGHT = {"carries_own_weight": True, "feedforward.gravity": False, "initial_effort": ""}


def terms_of(changes=()):
    config = ur5_config(changes)
    return Terms(Setup(config, RobotModel.of(config)))


def recorded(terms, seed, friction=1.0, duration=8.0):
    """Return the windows of a path, on an arm with more mass, and friction that the file lacks."""
    random, time = np.random.default_rng(seed), np.arange(0, duration, 0.004)
    rates, middle = random.uniform(1, 2.5, 6), time[:, None] + 0.002
    sine, speed = 0.5 * np.sin(middle * rates), 0.5 * rates * np.cos(middle * rates)
    rigid = np.array([*map(terms.arm.inverse_dynamics, BENT + sine, speed, -(rates**2) * sine)])
    size = terms.config.model.coulomb_friction * (friction * (0.7 + np.abs(speed) ** 0.5))
    wiggle = 0.1 * np.sin(3 * sine[:, ::-1]) * speed  # The model has no such term.
    effort = 1.1 * rigid + size * (np.sign(speed) + wiggle / 4 + 0.1 * np.sin(50 * (BENT + sine)))
    recording = Recording(time, BENT + 0.5 * np.sin(time[:, None] * rates), effort, 0.0)
    return [window for _, window in windows(terms, recording)]


def left(terms, estimate, path):
    sliding = [each for each in path if each.ways.all()]
    return np.std([left_of(terms, estimate, each) for each in sliding], axis=0)[:3]


def trained(terms, *paths):
    estimator = Estimator(terms, Estimate.first(terms))
    for window in (window for path in paths for window in path):
        learn(estimator, window)
    deque(estimator.confirm(), 0)
    return estimator


@pytest.mark.parametrize("changes", [{}, OWN_WEIGHT, {"joints": list(JOINTS[::-1])}])
def test_torque_that_acts_is_the_one_that_is_fitted(changes):
    terms, random = terms_of({"payload.mass": 1.0, **changes}), np.random.default_rng(0)
    vector, motion = terms.spread * random.uniform(0, 0.5, len(terms.spread)), random.random((3, 6))
    if terms.config.carries_own_weight:  # Its friction goes by the weight that the arm carries.
        vector[LINEAR - 1 : 6 * LINEAR : LINEAR] = 0
    regressor, effort, _ = terms.equations(motion, np.ones(6), vector)
    torque = LearnedTorque(terms, terms.model(vector, terms.ripple))
    np.testing.assert_allclose(np.sum(torque.efforts(*motion), axis=0), effort, atol=1e-6)
    nudge = 1e-6 * terms.spread * (np.arange(len(vector)) % LINEAR >= 14) * (vector != 0)
    nudge[-4:] = 0
    nudged = terms.equations(motion, np.ones(6), vector + nudge)[1]
    np.testing.assert_allclose(nudged - effort, regressor @ nudge, rtol=1e-3)


def test_payload_terms_are_those_of_a_told_payload():
    bare, loaded = terms_of(), RobotModel(UR5, JOINTS).completed(ur5_config({"payload.mass": 2.0}))
    model = bare.first._replace(payload=np.array([2.0, 0, 0, 0]))
    motion = np.random.default_rng(0).random((3, 6))
    effort = LearnedTorque(bare, model).efforts(*motion)[0]
    np.testing.assert_allclose(effort, loaded.inverse_dynamics(*motion), atol=1e-6)


def test_a_long_time_on_one_path_does_not_spoil_another():
    terms = terms_of()
    path, other = recorded(terms, 1), recorded(terms, 2)
    early, late = (trained(terms, *[path] * count).confirmed for count in (3, 20))
    assert np.all(left(terms, late, other) < 1.3 * left(terms, early, other))
    assert np.all(left(terms, late, other) < 0.5 * left(terms, Estimate.first(terms), other))
    assert np.all(late.covariance.diagonal() <= terms.prior.diagonal() * (1 + 1e-9))
    assert late.ripple[:, 0].tolist() == [50] * 6


def test_gear_that_warms_up_is_followed():
    terms = terms_of()
    paths = [recorded(terms, seed, 1 - 0.02 * seed) for seed in range(10)]
    cold, warm = trained(terms, *paths[:2]).confirmed, trained(terms, *paths).confirmed
    assert np.all(left(terms, warm, paths[-1]) < 0.5 * left(terms, cold, paths[-1]))


def test_ringing_of_a_measured_resonance_is_not_taken_for_the_rigid_arm():
    resonant = {"model.shoulder_pan_joint.resonances": [75.0, 0.05, -1.0]}
    time = np.arange(0, 3, 0.002)
    position = BENT + np.outer(0.3 * time + 5e-4 * np.sin(75 * time), np.eye(6)[0])
    recording = Recording(time, position, 0 * position, 0.0)
    rigid, flexible = (
        max(abs(window.motion[2, 0]) for _, window in windows(terms_of(each), recording))
        for each in ({}, resonant)
    )
    assert flexible < 0.02 * rigid
    assert set(first_values(ur5_config(resonant), recording).values()) == {""}
