import codecs

import pytest
from support.rigid_joints import MINIMAL, config

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.errors import InputError, ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import shipped_file

BODY = """
  ros__parameters:
    joints: [elbow]  # µ
    sample_time: 2e-3
    qdob: {period: 4}
    gains:
      elbow: {kp: 3, kd: "0.4", inertia: 0.008}
    limits.elbow.effort: 4.0
"""
FILE = "qdob_controller:" + BODY


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "arm.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, **options)

    return load


@pytest.mark.parametrize(
    "node", ["/**/qdob_controller", "qdob_controller", "/**", "/left/qdob_controller", "/renamed"]
)
def test_file_with_only_the_required_keys_gets_the_defaults(load, node):
    loaded = load(f"{node}:{BODY}qdob_logger:\n  ros__parameters: {{cycles: 3}}\n")
    assert (loaded.sample_time, loaded.loop_delay, loaded.observer) == (0.002, 2, "qdob")
    assert (loaded.gains.kp[0], loaded.gains.kd[0], loaded.gains.derivative_cutoff[0]) == (
        3.0,
        0.4,
        200.0,
    )
    assert loaded.qdob.loop_gain == pytest.approx(1.0)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + FILE.encode(),
        FILE.encode("utf-16"),
        FILE.encode("cp1252"),
        FILE.replace("\n", "\r\n"),
        FILE.replace(": ", ":\u00a0"),
        FILE + "    use_sim_time: false\n    qos_overrides./tf.publisher.depth: 1\n",
    ],
)
def test_file_reads_the_same_however_it_was_saved(load, content):
    assert load(content).parameters == load(FILE).parameters


def test_value_that_is_not_utf_8_is_refused_and_not_garbled(load):
    with pytest.raises(InputError, match=r"line \d+ .* Save the file as plain UTF-8"):
        load((FILE + "    qdob.warm_start: für.npz\n").encode("cp1252"))


def test_two_arms_in_one_file_are_told_apart_by_node(load):
    both = f"/left/qdob_controller:{BODY}/right/qdob_controller:{BODY.replace('kp: 3', 'kp: 5')}"
    assert load(both, node="/right/qdob_controller").gains.kp[0] == 5
    with pytest.raises(InputError, match="a file of its own"):
        load(both)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no parameters for the controller"),
        (b"\x00\x81\xff", "not YAML text"),
        (FILE.replace("ros__", "ros_"), "not under a node's"),
        (FILE.replace("    joints", "\tjoints"), "line 3.*Indent with spaces"),
        (FILE + "    sample_time: 0.001\n", "sample_time is given twice"),
        (FILE + "    qdob.period: 5\n", "qdob.period is given twice"),
        (FILE.replace("kp: 3", "kp: 010"), "010 would not be read as a decimal"),
        (FILE.replace("2e-3", "0,002"), "decimals with a point"),
        (FILE + "    format: 2\n", "Upgrade"),
        (f"```yaml\n{FILE}```\n", "line 1.*Remove the lines with ```"),
        ("#" * 4_000_001, "over the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_file_is_refused_with_the_cause(load, content, message):
    with pytest.raises((InputError, ParameterError), match=message):
        load(content)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"qdob.perod": 4}, r"qdob.perod is not a parameter. Did you mean qdob.period\?"),
        ({"gains.c.kp": 4}, "for c, which is not in joints"),
        ({"gains.a.kp": -1}, "gains.a.kp is -1, but must be a number from 0"),
        ({"gains.a.kp": True}, "gains.a.kp is True"),
        ({"gains.a.kd": float("nan")}, "gains.a.kd is nan"),
        ({"limits.a.effort": float("inf")}, "limits.a.effort is inf"),
        ({"loop_delay": 1.5}, "whole number"),
        ({"observer": "pid"}, "one of qdob, dob, none"),
        ({"joints": ["a", "a"]}, "distinct"),
        ({"joints": [str(n) for n in range(65)]}, "1 to 64"),
        ({"qdob.inverse_model_cutoff": [90, 90, 90]}, "There are 2 joints"),
        ({"qdob.period": 4, "qdob.separation_frequency": 2}, "qdob.separation_freq.*0.4292"),
        ({"feedforward.gravity": True}, "Set urdf"),
    ],
)
def test_bad_parameter_is_named(changes, message):
    with pytest.raises(ParameterError, match=message):
        config(changes)


@pytest.mark.parametrize("name", MINIMAL)
def test_missing_parameter_is_named(name):
    with pytest.raises(ParameterError, match=f"{name} is missing"):
        ControllerConfig({key: value for key, value in MINIMAL.items() if key != name})


@pytest.mark.parametrize("name", ["paper.yaml", "yaskawa_microtech.yaml"])
def test_written_file_loads_again_unchanged(load, name):
    shipped = load_config(shipped_file(name), {"gains.joint6.inertia": 1e-5})
    assert load(dump_config(shipped)).parameters == shipped.parameters


def indented(text):
    return "".join(f"  {line}\n" for line in text.splitlines())


STIFFER = BODY.replace("kp: 3", "kp: 5")
TRAJECTORY_CONTROLLER = """trajectory_controller:
  ros__parameters:
    joints: [elbow]
    command_interfaces: [effort]
    gains:
      elbow: {p: 600.0, d: 30.0, i: 0.0}
"""
PD_CONTROLLER = "pd:\n  ros__parameters: {joints: [elbow], gains: {elbow: {kp: 90, kd: 9}}}\n"
UNTIDY = """gripper:
  ros__parameters:
    joints:
      - $(var tf_prefix)finger
    speed: 1
    speed: 2
    address: 010
    serviced: 2024-13-45
    sign: =
camera:
  ros__parameters:
"""
NO_PERIOD = FILE.replace("    qdob: {period: 4}\n", "")
PERIOD = "qdob_controller:\n  ros__parameters: {qdob: {period: 4}}\n"
ONE_ARM = {
    "another controller's gains": TRAJECTORY_CONTROLLER + FILE,
    "another controller's kp": FILE + PD_CONTROLLER,
    "renamed, beside other gains": f"{PD_CONTROLLER}left/arm:{BODY}{TRAJECTORY_CONTROLLER}",
    "untidy neighbours": UNTIDY + FILE,
    "nested under a wildcard": "/**:\n" + indented(TRAJECTORY_CONTROLLER + FILE),
    "nested under a namespace": "left:\n" + indented(FILE),
    "namespace with a slash": "/left/:\n" + indented(FILE),
    "wildcard twice": f"/**:\n{indented(FILE)}/**:\n{indented(TRAJECTORY_CONTROLLER)}",
    "split": NO_PERIOD + TRAJECTORY_CONTROLLER + PERIOD,
    "split over documents": f"---\n{NO_PERIOD}---\n{PERIOD}---\n",
    "same value twice": FILE + PERIOD,
    "later section wins": f"/**:{STIFFER}/**/{FILE}",
    "plain key beside a wildcard": "/**:\n  ros__parameters: {loop_delay: 2}\n" + FILE,
    "shared with other nodes": "/**:\n  ros__parameters: {robot_type: fr3}\n/**/" + FILE,
    "merge key": FILE.replace("{kp: 3,", "{<<: [{kp: 9, kd: 9}], kp: 3,"),
}


@pytest.mark.parametrize("node", [None, "/left/qdob_controller"])
@pytest.mark.parametrize("case", ONE_ARM)
def test_our_section_is_found_however_the_file_is_laid_out(load, case, node):
    assert load(ONE_ARM[case], node=node).parameters == load(FILE).parameters


@pytest.mark.parametrize("node", ["/right/qdob_controller", "/qdob_controller"])
@pytest.mark.parametrize(
    "content",
    [
        "/left/" + FILE,
        "left:\n" + indented(FILE),
        "/left/arm:" + BODY,
        "/left/**:" + BODY,
        "/**:\n  ros__parameters: {joints: [elbow]}\n/left/" + FILE,
    ],
    ids=["named", "nested", "renamed", "wildcard", "beside a shared section"],
)
def test_file_for_one_arm_does_not_start_another(load, content, node):
    with pytest.raises(InputError, match=f"written for /left/.*not for {node}"):
        load(content, node=node)


def test_plain_key_is_one_arm_among_others_where_the_file_has_namespaces(load):
    both = f"{FILE}/left/qdob_controller:{STIFFER}"
    assert load(both, node="/qdob_controller").gains.kp[0] == 3
    assert load(both, node="/left/qdob_controller").gains.kp[0] == 5
    with pytest.raises(InputError, match="not for /right"):
        load(both, node="/right/qdob_controller")
    with pytest.raises(ParameterError, match="joints is missing"):
        load(f"{FILE}/right/{PERIOD}", node="/right/qdob_controller")


def test_arms_under_wildcards_are_not_taken_for_one(load):
    with pytest.raises(InputError, match="a file of its own"):
        load(f"/left/**:{BODY}/right/**:{STIFFER}")


@pytest.mark.parametrize("name", ["/left/qdob_controller", "/left/arm"])
def test_one_arm_may_change_what_a_wildcard_gives_to_all(load, name):
    content = f"/**:{BODY}{name}:\n  ros__parameters: {{gains.elbow.kp: 5}}\n"
    assert load(content).gains.kp[0] == load(content, node=name).gains.kp[0] == 5
    assert load(content, node="/right/qdob_controller").gains.kp[0] == 3


def test_repeated_section_ranks_where_it_first_stands_as_in_ros(load):
    content = f"/**:{BODY}/left/{FILE}/**:\n  ros__parameters: {{loop_delay: 7}}\n"
    assert load(content).loop_delay == 7
    assert (
        load(content.replace("/left/" + FILE, f"/left/{FILE}    loop_delay: 1\n")).loop_delay == 1
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRAJECTORY_CONTROLLER, "no parameters for the controller"),
        (FILE + PERIOD.replace("4", "5"), "line 10: qdob.period is given twice"),
        ("/**:\n  ros__parameters: {loop_dealy: 1}\n" + FILE, "Did you mean loop_delay"),
        ("/**:\n  ros__parameters: {limits.elbow.speed: 1}\n" + FILE, "speed is not a parameter"),
        (FILE + "    robot_type: fr3\n", "robot_type is not a parameter"),
        (FILE.replace("elbow", "$(var tf_prefix)elbow"), "Write the joints' names out"),
        (FILE + "    urdf: 2024-13-45\n", "line 9.*in quotes"),
        ("a: &a {<<: *a}", "nested too deeply"),
        ("a: &a {b: *a, c: *a}", "nested too deeply"),
    ],
    ids=lambda value: value[-30:],
)
def test_doubt_about_our_own_parameters_is_refused(load, content, message):
    with pytest.raises((InputError, ParameterError), match=message):
        load(content, node="/qdob_controller")
