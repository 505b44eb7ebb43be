"""A joint that follows another is not silently locked."""

import pytest
from support.small_arms import joint, link, urdf

from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel


def controller(joints, leaders, mass=1.0, gravity=True, multiplier=-1):
    """Return one for the chain a, b, c. The link of c has `mass`."""
    parts = []
    for name, parent in zip("abc", ("base", "of_a", "of_b"), strict=True):
        tie = f'<mimic joint="{leaders.get(name)}" multiplier="{multiplier}"/>' * (name in leaders)
        parts.append(link(f"of_{name}", mass if name == "c" else 1.0, -0.1))
        parts.append(joint(name, "revolute", parent, f"of_{name}", "0 1 0", 20, tie))
    parameters = {"joints": list(joints), "sample_time": 0.002, "qdob.period": 1.0}
    parameters |= {"urdf": "chain", "feedforward.gravity": gravity, "verify_stability": False}
    for name in joints:
        parameters |= {f"gains.{name}.{gain}": 1.0 for gain in ("kp", "kd", "inertia")}
        parameters[f"limits.{name}.effort"] = 20.0
    return JointController(ControllerConfig(parameters), RobotModel(urdf(*parts), joints))


@pytest.mark.parametrize(
    ("joints", "leaders", "message"),
    [
        ("ab", {"c": "b"}, "c mimics b in the URDF and moves mass"),
        ("a", {"c": "b", "b": "a"}, "b mimics a in the URDF and moves mass"),
        ("a", {"b": "c", "c": "a"}, "b mimics a in the URDF and moves mass"),
        ("abc", {"c": "b"}, "c mimics b in the URDF, but the model moves it on its own"),
    ],
)
def test_tie_to_a_controlled_joint_is_refused_for_torques_and_else_a_warning(
    joints, leaders, message
):
    with pytest.raises(ParameterError, match=rf"{message}.*feedforward\.gravity"):
        controller(joints, leaders)
    assert message in controller(joints, leaders, gravity=False).notices[0]


@pytest.mark.parametrize(
    ("joints", "leaders", "options"),
    [
        ("a", {"c": "b"}, {}),
        ("ab", {"c": "b"}, {"mass": 0}),
        ("ab", {"c": "b"}, {"multiplier": 0}),
        ("a", {"c": "b", "b": "c"}, {}),
        ("a", {"c": "gone"}, {}),
    ],
    ids=["fingers", "no mass", "no motion", "circle", "no leader"],
)
def test_tie_that_leaves_the_model_right_is_not_mentioned(joints, leaders, options):
    assert not controller(joints, leaders, **options).notices
