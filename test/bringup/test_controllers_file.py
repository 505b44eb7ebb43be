import re

import pytest
import rclpy
import yaml
from support.rigid_joints import config

from qdob_ros.bringup.controllers_file import controllers_text
from qdob_ros.errors import QdobError

MANAGER = """controller_manager:
  ros__parameters:
    update_rate: 500
    effort_controller: {type: forward_command_controller/ForwardCommandController}
    fallback_controller: {type: joint_trajectory_controller/JointTrajectoryController}
"""
EFFORT = """effort_controller:
  ros__parameters:
    joints: [a, b]
    interface_name: effort
"""
FALLBACK = """fallback_controller:
  ros__parameters:
    joints:
      - b
      - a
    command_interfaces: [position]
    gains: {a: {p: 6e2, d: 30.}}
"""
PLAIN = MANAGER + EFFORT + FALLBACK
NO_RATE = PLAIN.replace("    update_rate: 500\n", "")
PREFIXED = (
    NO_RATE.replace("[a, b]", "[$(var tf_prefix)a, $(var tf_prefix)b]")
    .replace("- ", "- $(var tf_prefix)")
    .replace("{a:", "{$(var tf_prefix)a:")
    + '    tf_prefix: "$(var tf_prefix)"\n    label: "1e3"\n'
)


def under(key, *sections):
    """Return each section nested under `key`, which is repeated."""
    return "".join(
        f"{key}:\n" + "".join(f"  {line}\n" for line in section.splitlines())
        for section in sections
    )


def arm(changes=None, prefix=""):
    usual = config({"sample_time": 0.002} | (changes or {}))
    renamed = {
        re.sub(r"^(gains|limits|model)\.(?=\w+\.)", rf"\1.{prefix}", name): value
        for name, value in usual.parameters.items()
    }
    return type(usual)(renamed | {"joints": [prefix + joint for joint in usual.joints]})


@pytest.fixture
def file(tmp_path):
    def write(text):
        path = tmp_path / f"controllers{len(list(tmp_path.glob('*.yaml')))}.yaml"
        path.write_text(text)
        return path

    return write


LAYOUTS = {
    "plain keys": PLAIN,
    "one wildcard": under("/**", PLAIN),
    "a wildcard for each": under("/**", MANAGER, EFFORT, FALLBACK),
    "one level of wildcard": under("/*", PLAIN),
    "namespace": under("left", PLAIN),
    "two arms": under("right", PLAIN.replace("[a, b]", "[c, d]")) + under("left", PLAIN),
    "split": NO_RATE + "controller_manager:\n  ros__parameters: {update_rate: 500}\n",
    "shared rate": NO_RATE + "/**:\n  ros__parameters: {update_rate: 500}\n",
    "repeated key": PLAIN.replace("    update_rate", "    update_rate: 30\n    update_rate"),
    "untidy neighbour": PLAIN + "io:\n  ros__parameters: {pin: 010, at: 1:30, to: $(env HOME)}\n",
    "rate elsewhere": NO_RATE,
    "rate from an argument": PLAIN.replace("500", "$(var rate)"),
    "rate with a point": PLAIN.replace("500", "500.0"),
    "prefix": PREFIXED,
}


@pytest.mark.parametrize("case", LAYOUTS)
def test_file_gives_the_same_controllers_however_it_is_laid_out(file, case):
    text = controllers_text(file(LAYOUTS[case]), arm(), "/left")
    # The spawner reads the file as plain YAML, and looks for the full name.
    given = {name: node["ros__parameters"] for name, node in yaml.safe_load(text).items()}
    assert repr(given["/left/controller_manager"]["update_rate"]) == "500"
    assert given["/left/controller_manager"]["enforce_command_limits"] is False
    assert given["/left/effort_controller"]["joints"] == ["a", "b"]
    assert given["/left/fallback_controller"]["joints"] == ["b", "a"]


def test_ros_reads_the_text_with_the_prefix_that_the_joints_have(file):
    written = file(controllers_text(file(PREFIXED), arm(prefix="ur_"), "/left"))
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(written)], context=context)
    try:
        node = rclpy.create_node(
            "fallback_controller",
            namespace="/left",
            context=context,
            automatically_declare_parameters_from_overrides=True,
        )
        seen = {name: given.value for name, given in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        context.shutdown()
    expected = {
        "joints": ["ur_b", "ur_a"],
        "command_interfaces": ["position"],
        "gains.ur_a.p": 600.0,
        "gains.ur_a.d": 30.0,
        "tf_prefix": "ur_",
        "label": "1e3",
    }
    assert {name: seen[name] for name in expected} == expected


def test_node_gets_its_own_sections_and_the_wildcards_in_order(file):
    path = file(
        "/**:\n  ros__parameters: {update_rate: 2000, use_sim_time: true}\n"
        + under("right", PLAIN.replace("500", "1000"))
        + under("left", PLAIN)
    )
    completed = yaml.safe_load(controllers_text(path, arm(), "/right"))
    manager = completed["/right/controller_manager"]["ros__parameters"]
    assert (manager["update_rate"], manager["use_sim_time"]) == (1000, True)


def test_fallback_is_needed_only_if_the_config_names_one(file):
    path = file(MANAGER + EFFORT)
    controllers_text(path, arm({"fallback_controller": ""}), "/")
    with pytest.raises(QdobError, match="no joints for /fallback_controller"):
        controllers_text(path, arm(), "/")


def test_type_may_stand_in_the_controller_s_own_section(file):
    untyped = PLAIN.replace("effort_controller: {type", "other: {type")
    with pytest.raises(QdobError, match="no type for /effort_controller"):
        controllers_text(file(untyped), arm(), "/")
    own = "effort_controller:\n  ros__parameters: {type: effort_controllers/JointGroup}\n"
    controllers_text(file(untyped + own), arm(), "/")


FORWARD = "forward_command_controller/ForwardCommandController"
REFUSALS = {
    "other arm": (under("right", PLAIN), "written for /right/controller_manager.*not for /left"),
    "empty": ("", "no type for /left/effort_controller"),
    "order": (PLAIN.replace("[a, b]", "[b, a]"), "in that order"),
    "order, later": (PLAIN + EFFORT.replace("[a, b]", "[b, a]"), "in that order"),
    "order, with a prefix": (PREFIXED.replace(")a, $(var tf_prefix)b", ")b, a"), "in that order"),
    "joints as text": (PLAIN.replace("[a, b]", "a b"), "in that order"),
    "joint left to fall": (PLAIN.replace("      - a\n", ""), "does not hold a"),
    "positions": (PLAIN.replace("name: effort", "name: position"), "would not take.*as efforts"),
    "no interface": (PLAIN.replace("    interface_name: effort\n", ""), "has no interface_name"),
    "position type": (
        PLAIN.replace(FORWARD, "position_controllers/JointGroupPositionController"),
        "would not take.*as efforts",
    ),
    "limp fallback": (PLAIN + "    interface_name: effort\n", "holds nothing"),
    "rate": (PLAIN.replace("500", "750"), "update_rate of /left/controller_manager is 750"),
    "clipped efforts": (
        MANAGER + "    enforce_command_limits: true\n" + EFFORT + FALLBACK,
        "enforce_command_limits.*Set it to false",
    ),
    "endless rate": (PLAIN.replace("500", "1e999"), "whole multiple"),
    "rate with a unit": (PLAIN.replace("500", "500 Hz"), "whole multiple"),
    "slow controller": (
        MANAGER + FALLBACK + EFFORT + "    update_rate: 100\n",
        "update_rate of /left/effort_controller is 100",
    ),
    "unknown argument": (PLAIN + "    frame: $(var base)\n", r"line 17: \$\(var base\).*Write"),
    "no value": (PLAIN + "    frame:\n", "line 17: frame has no value"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_file_that_does_not_fit_is_refused_with_the_cause(file, case):
    text, reason = REFUSALS[case]
    with pytest.raises(QdobError, match=reason):
        controllers_text(file(text), arm(), "/left")


def test_missing_rate_is_not_guessed_where_no_whole_number_fits(file):
    with pytest.raises(QdobError, match=r"no update_rate.*333\.333 Hz"):
        controllers_text(file(NO_RATE), arm({"sample_time": 0.003}), "/")
