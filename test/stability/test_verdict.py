"""The stability test refuses what diverges, and says which joint, at which delay, and why."""

import re

import numpy as np
import pytest
from support.designs import bending_arm, joints, paper, shoulder_and_elbow

from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import ParameterError
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.stability.verdict import failures, verify_stability


def failing(config):
    return [(failure.joints[0], failure.delay) for failure in failures(config)]


def test_papers_gains_pass_with_no_delay_and_joints_4_and_6_fail_at_one_sample():
    verify_stability(paper())
    assert failing(paper(loop_delay=1)) == [("joint4", 1), ("joint6", 1)]
    with pytest.raises(
        ParameterError, match=r"joint4 .* delay of 1 sample:.*Lower gains.joint4.kd"
    ):
        verify_stability(paper(loop_delay=1))


def test_an_error_that_grows_from_period_to_period_is_refused():
    config = joints({"qdob.period": 1.0, "qdob.harmonic_cutoff": 95.0, "qdob.lead": 10})
    with pytest.raises(ParameterError, match=r"fold in each period.*Lower qdob.harmonic_cutoff"):
        verify_stability(config)


def test_the_shortest_delay_that_fails_is_named():
    config = joints({"loop_delay": 8, "qdob.lead": 6, "qdob.harmonic_cutoff": 95.0})
    assert failing(config) == [("a", 5)]
    assert not failing(config.replace({"loop_delay": 4}))


def test_only_the_observer_that_runs_is_tested():
    config = joints({"dob.cutoff": 500.0})
    verify_stability(config)
    with pytest.raises(ParameterError, match=r"dob.cutoff"):
        verify_stability(config.replace({"observer": "dob"}))
    config = joints({"qdob.aperiodic_cutoff": 500.0})
    assert failing(config)
    assert not failing(config.replace({"qdob.compensate": False}))
    assert not failing(config.replace({"observer": "none"}))


def test_gains_that_need_the_observer_are_refused_as_they_cannot_hold_after_a_fault():
    config = joints({"loop_delay": 0, "qdob.harmonic_cutoff": 2.0}, a=(30.0, 0.0, 0.03))
    config = config.replace({"qdob.inverse_model_cutoff": 20.0})
    assert not any(failures(config, {"control": LinearLaw.of(config)}))
    with pytest.raises(ParameterError, match=r"hold after a fault.*raise its kd"):
        verify_stability(config)


def test_a_joint_with_no_stiffness_is_refused():
    with pytest.raises(ParameterError, match=r"Raise gains.a.kp above 0"):
        verify_stability(joints(a=(0.0, 0.5, 0.03)))


def test_joints_that_pass_alone_fail_together_at_the_one_bad_pose_of_many():
    config = shoulder_and_elbow()
    poses = np.column_stack([np.zeros(200), np.linspace(0, 0.3, 200)])
    verify_stability(config, bending_arm(config), poses)
    poses[77, 1] = 0.7
    with pytest.raises(ParameterError, match=re.escape("pose [0.00, 0.70]")) as refusal:
        verify_stability(config, bending_arm(config), poses)
    assert "shoulder" in str(refusal.value) and "elbow" in str(refusal.value)


@pytest.mark.parametrize(
    ("poses", "reason"),
    [([[0, 1.0]], "singular"), ([[0.0]], "2 finite"), ([[0, np.nan]], "finite")],
)
def test_poses_that_cannot_be_tested_are_refused(poses, reason):
    config = shoulder_and_elbow()
    with pytest.raises(ParameterError, match=reason):
        verify_stability(config, bending_arm(config), poses)


def test_gains_whose_hold_is_unstable_are_refused_although_their_pd_law_is_stable():
    config = joints({"observer": "none", "gains.a.derivative_cutoff": 260.0}, a=(1500.0, 10.0, 1.0))
    assert not any(failures(config, {"control": LinearLaw.of(config)}))
    with pytest.raises(ParameterError, match="in the hold after a fault"):
        JointController(config)
