"""The first motion keeps clear of the plane that the arm is mounted on, wherever that is."""

import re
from pathlib import Path

import numpy as np
import pytest
from support.command import qdob
from support.small_arms import link

from qdob_ros.control.parameter_file import load_config
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion

ON_A_TABLE = (Path(__file__).parent / "cases" / "on_a_table.urdf").read_text()
MOUNT = re.search(r'<joint name="mount".*?</joint>', ON_A_TABLE)[0]
TURN = '<parent link="foot"/><child link="turn_link"/><origin xyz="0 0 0"/>'
CEILING, WALL = 'xyz="0.5 0 2.4" rpy="3.1416 0 0"', 'xyz="0 0.3 1.2" rpy="0 1.5708 0"'


def fixed(parent, child, origin):
    return (
        f'<joint name="to_{child}" type="fixed"><parent link="{parent}"/><child link="{child}"/>'
        f"<origin {origin}/></joint>"
    )


def mounted(origin):
    return ON_A_TABLE.replace(MOUNT, fixed("world", "foot", origin))


def in_the_joint(origin, parent="world"):
    """The mounting is given only by the first joint's origin. `foot` just marks it for the test."""
    joint = f'<parent link="{parent}"/><child link="turn_link"/><origin {origin}/>'
    desk = link("desk", 30) + fixed("world", "desk", 'xyz="0 0 0"')
    return ON_A_TABLE.replace(TURN, joint).replace(MOUNT, desk + fixed("world", "foot", origin))


def on_a_slide(axis, height, origin):
    slide = (
        '<joint name="slide" type="prismatic"><parent link="world"/><child link="carriage"/>'
        f'<origin xyz="0 0 {height}"/><axis xyz="{axis}"/>'
        '<limit lower="0" upper="0.5" effort="900" velocity="1"/></joint>'
    )
    parts = link("carriage", 5) + slide + fixed("carriage", "foot", origin)
    return ON_A_TABLE.replace(MOUNT, parts)


ARMS = {
    "table": ON_A_TABLE,
    "wall": mounted(WALL),
    "low on a wall": mounted('xyz="0 0 0.1" rpy="0 1.5708 0"'),
    "ceiling": mounted(CEILING),
    "tilted": mounted('xyz="-1 2 0.4" rpy="0.5 -0.7 1"'),
    "pit": mounted('xyz="0 0 -1"'),
    "several fixed joints": ON_A_TABLE.replace(
        MOUNT,
        '<link name="post"/><link name="plate"/>'
        + fixed("world", "post", 'xyz="1 0 1" rpy="0 0 1"')
        + fixed("post", "plate", 'xyz="0 0.2 0.5" rpy="1.2 0 0"')
        + fixed("plate", "foot", 'xyz="0 0 0.02" rpy="0 0.9 0"'),
    ),
    "ceiling in the joint": in_the_joint(CEILING),
    "wall in the joint": in_the_joint(WALL),
    "low table in the joint": in_the_joint('xyz="0 0 0.3"'),
    "desk whose frame is on the floor": in_the_joint('xyz="0.2 0.1 0.8"', "desk"),
    "under a desk's frame": in_the_joint('xyz="0 0 0" rpy="3.1416 0 0"', "desk"),
    "rail": on_a_slide("1 0 0", 0.8, 'xyz="0 0 0.1"'),
    "gantry": on_a_slide("1 0 0", 2.0, 'xyz="0 0 -0.1" rpy="3.1416 0 0"'),
    "lift": on_a_slide("0 0 1", 0.0, 'xyz="0.1 0 0" rpy="0 1.5708 0"'),
    "no tool frame": re.sub(
        r'<link name="tool0"/>|<joint name="flange".*?</joint>', "", ON_A_TABLE
    ),
}


def first_motion(folder, source, *options):
    """Return what is said of the pose, and the tool's least height above `foot` and the floor."""
    (folder / "arm.urdf").write_text(source)
    usual = "--drive", "geared", "--gravity", "ours", "--sample-time", 0.005, "--out", folder
    status, data, _ = qdob("init", folder / "arm.urdf", *usual, *options, "--json")
    assert status == 0
    config = load_config(folder / "arm.yaml")
    model, heights = RobotModel.of(config), []
    for pose in load_motion(folder / "identification.yaml", config.joints, model).positions[::10]:
        (foot, axes), (elbow, forearm) = (model.placement(pose, x) for x in ("foot", "bend_link"))
        tool = elbow + 0.4 * forearm[:, 0]
        heights.append([(elbow - foot) @ axes[:, 2], (tool - foot) @ axes[:, 2], tool[2]])
    (text,) = (line for line in data["guesses"] if "mounted on" in line)
    return text, data["clear"], *np.min(heights, axis=0)


@pytest.mark.parametrize("name", ARMS)
def test_motion_keeps_clear_by_as_much_as_is_said(tmp_path, monkeypatch, name):
    monkeypatch.setattr("qdob_ros.design.start.pose._CANDIDATES", 100)
    text, clear, elbow, tool, above_floor = first_motion(tmp_path, ARMS[name])
    assert clear and min(elbow, tool) > 0.1
    assert above_floor > 0 or name in ("pit", "under a desk's frame")
    assert int(re.search(r"the tool stays (\d+) mm", text)[1]) == pytest.approx(1e3 * tool, abs=3)


def test_given_pose_that_goes_through_the_table_is_named_with_its_depth(tmp_path):
    text, clear, _, tool, _ = first_motion(tmp_path, ON_A_TABLE, "--pose", 0, 0, 0)
    assert not clear and "does not cross" not in text and tool == pytest.approx(-0.219, abs=0.002)
    assert re.search(r"THE MOTION TAKES \w+ 219 mm THROUGH the plane that turn is mounted on", text)
