"""A program's lines and arcs put the tool where the file says."""

import numpy as np
import pytest
from support.small_arms import example_urdf

from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import parse_program

JOINTS = tuple(f"panda_joint{number}" for number in range(1, 8))
MODEL = RobotModel(example_urdf("panda"), JOINTS)
HOME = [0.0, -0.1, 0.0, -2.4, 0.0, 2.3, 0.0]
FIRST = {"move": dict(zip(JOINTS, HOME, strict=True)), "time": 2}
START = MODEL.placement(HOME)[0]


def program(*steps, first=FIRST, model=MODEL):
    return parse_program({"format": 1, "steps": [first, *steps]}, JOINTS, model)


def tool(move):
    """Return the tool's offsets from its start in m, and its speeds in m/s."""
    places = [MODEL.placement(pose)[0] - START for pose in move.positions]
    rows = zip(move.positions, move.velocities, strict=True)
    return np.array(places), np.array([np.linalg.norm(MODEL.jacobian(q)[:3] @ v) for q, v in rows])


def test_line_is_straight_ends_at_its_point_and_does_not_turn_the_tool():
    end = START + np.array([0.05, 0.1, 0.0])
    move = program({"tool": [{"line": end.tolist()}], "time": 1.0}).moves()[1]
    places, speeds = tool(move)
    np.testing.assert_allclose(places[:, 1:], np.outer(places[:, 0], [2, 0]), atol=1e-6)
    np.testing.assert_allclose(places[-1], end - START, atol=1e-6)
    np.testing.assert_allclose(*(MODEL.placement(x)[1] for x in move.positions[[0, 25]]), atol=1e-6)
    assert move.times[-1] == 1 and speeds.max() == pytest.approx(1.875 * np.hypot(0.05, 0.1), 1e-3)


def test_circle_keeps_its_radius_and_its_speed_and_leaves_a_spare_joint_where_it_was():
    halves = [{"arc": [0, x, 0], "via": [x / 2, x / 2, 0]} for x in (0.02, -0.02)]
    move = program({"tool": halves, "relative": True, "speed": 0.05}).moves()[1]
    places, speeds = tool(move)
    np.testing.assert_allclose(np.linalg.norm(places - [0, 0.01, 0], axis=1), 0.01, atol=1e-6)
    np.testing.assert_allclose(speeds[14:-14], 0.05, rtol=1e-3)
    np.testing.assert_allclose(move.positions[-1], HOME, atol=1e-6)
    assert places[:, 0].min() < -0.0099 and places[:, 0].max() > 0.0099


def test_corner_is_rounded_within_the_blend_and_nowhere_else():
    lines = [{"line": [0, 0, 0.1]}, {"line": [0, 0.1, 0]}]
    move = program({"tool": lines, "relative": True, "speed": 0.1, "blend": 0.02}).moves()[1]
    places, _ = tool(move)
    off = np.minimum(np.abs(places[:, 1]), np.abs(places[:, 2] - 0.1))
    near = np.linalg.norm(places - [0, 0, 0.1], axis=1) < 0.02
    assert off[~near].max() < 1e-6 and 0.002 < off.max() < 0.005
    assert np.abs(move.accelerations).max() < 5


def test_move_begins_where_the_arm_is_and_still_ends_on_its_goal():
    goal = program({"tool": [{"line": [0, 0, 0.05]}], "relative": True, "time": 0.7}).steps[1]
    points = goal.waypoints(JOINTS, np.add(HOME, 1e-4)).positions
    np.testing.assert_allclose(points[[0, -1]], [np.add(HOME, 1e-4), goal.pose], atol=1e-9)


@pytest.mark.parametrize(
    ("step", "options", "words"),
    [
        ({"tool": [{"line": [3, 0, 0]}], "time": 1}, {}, "step 2: .*cannot reach"),
        ({"tool": [{"line": [0, 1]}], "time": 1}, {}, "x, y and z"),
        ({"tool": [{"line": [0, 0, 0]}], "time": 1, "relative": True}, {}, "ends where it starts"),
        (
            {"tool": [{"arc": [0, 0, 0], "via": [0, 0.1, 0]}], "time": 1, "relative": True},
            {},
            "two",
        ),
        ({"tool": [{"line": [0, 0, 0.1]}], "time": 1, "speed": 1}, {}, "has the key 'time'"),
        ({"tool": [], "time": 1}, {}, "list of lines and arcs"),
        ({"tool": [{"line": [0, 0, 0.1]}], "time": 1}, {"model": None}, "Set `urdf`"),
        ({"tool": [{"line": [0, 0, 0.1]}], "time": 1}, {"first": {"wait": 1}}, "Begin with"),
    ],
)
def test_mistake_is_named(step, options, words):
    with pytest.raises(TrajectoryError, match=words):
        program(step, **options)
