"""A rewritten parameter file has the tested values, and all else as the user wrote it."""

import pytest
import rclpy
import yaml

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.rewrite import rewrite
from qdob_ros.errors import InputError

HEADING = "From `qdob tune`, for a test."

COMMENTED = """# The left arm.

left:
    qdob_controller:
        ros__parameters:
            joints:
              - elbow   # the big one
              - 'wrist'
            sample_time: 0.002  # 500 Hz

            qdob:
                period: 4.0
                # From the data sheet:
                inverse_model_cutoff:
                  - 100.0 # elbow
                  - 120.0 # wrist
            gains:
                elbow: {kp: 3.0, kd: 0.4, inertia: 0.008} # weighed
                wrist:
                    kp: 1.0 # soft, für den Anfang
                    kd: 0.1
                    inertia: 0.001

            # Rated torques
            limits: {elbow: {effort: 4.0}, wrist.effort: 1.0}
left:
    pd:
        ros__parameters:
            joints: [elbow]
            gains: {elbow: {kp: 90.0, kd: 9.0}}
            address: 010
            enabled: yes
            label: "1e3"
"""

BODY = """
  ros__parameters:
    joints: [a, b]
    sample_time: 0.002
    qdob.period: 2.0
    limits: {a: {effort: 4.0}, b: {effort: 4.0}}
    gains:
      a: {kp: 3.0, kd: 0.5, inertia: 0.03}
      b: {kp: 3.0, kd: 0.5, inertia: 0.03}
"""
PLAIN = f"qdob_controller:{BODY}"
ANCHORED = PLAIN.replace("a: {kp", "a: &gains {kp").rpartition("      b:")[0]
LAYOUTS = {
    "alias": ANCHORED + "      b: *gains  # note\n",
    "merge key": ANCHORED + "      b:\n        <<: [*gains]  # note\n        kd: 0.4\n",
    "list that another node shares": PLAIN.replace("[a, b]", "&all [a, b]  # note")
    + "other:\n  ros__parameters: {joints: *all}\n",
    "given twice": PLAIN + "qdob_controller:  # note\n  ros__parameters: {gains.a.kp: 3.0}\n",
    "several documents": f"---\n{PLAIN}---\n# note\nz:\n  ros__parameters: {{}}\n---\n",
    "blank section": PLAIN + "camera:\n  ros__parameters:\n    # note\n",
    "later wildcard": PLAIN + "/**:\n  ros__parameters: {gains.a.kp: 9.0}  # note\n",
    "list that becomes a number": PLAIN
    + "    qdob.inverse_model_cutoff:\n    - 90.0  # note\n    - 95.0\n",
    "comment in brackets": PLAIN.replace("[a, b]", "[a,  # note\n      b]"),
    "old Macintosh": f"# note\n{PLAIN}".replace("\n", "\r"),
    "Windows": f"\ufeff# note\n{PLAIN}".replace("\n", "\r\n"),
}


@pytest.fixture
def rewritten(tmp_path):
    """Rewrite a text, see that the copy has the new values and that ROS reads it, and return it."""

    def run(text, changes, notes=0):
        source, target = tmp_path / "arm.yaml", tmp_path / "tuned.yaml"
        source.write_bytes(text.encode())
        config = load_config(source, changes)
        assert len(rewrite(source, config, target, HEADING)) == notes
        assert load_config(target).parameters == config.parameters
        context = rclpy.Context()
        context.init(args=["--ros-args", "--params-file", str(target)])
        context.shutdown()
        return target.read_text("utf-8")

    return run


def test_only_the_changed_values_differ(rewritten):
    changes = {
        "gains.elbow.kp": 1e-5,
        "gains.elbow.derivative_cutoff": 70.0,
        "gains.wrist.kp": 2.0,
        "gains.wrist.derivative_cutoff": 80.0,
        "qdob.inverse_model_cutoff": [300.0, 400.0],
    }
    expected = (
        COMMENTED.replace("kp: 3.0", "kp: 1.0e-05")
        .replace("0.008}", "0.008, derivative_cutoff: 70.0}")
        .replace("kp: 1.0 #", "kp: 2.0 #")
        .replace("kd: 0.1\n", f"kd: 0.1\n{20 * ' '}derivative_cutoff: 80.0\n")
        .replace("100.0", "300.0")
        .replace("120.0", "400.0")
        .replace("left:\n    pd:", "    pd:")
    )
    assert rewritten(COMMENTED, changes) == f"# {HEADING}\n{expected}"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_a_file_that_ros_reads_with_its_comment(rewritten, layout):
    changes = {"gains.a.kp": 5.0, "qdob.lead": 2, "qdob.inverse_model_cutoff": 200.0}
    assert "# note" in rewritten(LAYOUTS[layout], changes)


def test_section_for_all_nodes_is_overridden_and_not_edited(rewritten):
    text = f"/**:{BODY}qdob_controller:\n  ros__parameters:\n    loop_delay: 1\n"
    assert (
        yaml.safe_load(rewritten(text, {"gains.a.kp": 5.0}))["/**"] == yaml.safe_load(text)["/**"]
    )


def test_headings_do_not_pile_up(rewritten):
    once = rewritten(COMMENTED, {"qdob.lead": 1})
    assert rewritten(once, {}) == once


def test_edit_that_gives_other_values_is_replaced_by_a_plain_file_and_a_note(
    rewritten, monkeypatch
):
    monkeypatch.setattr("qdob_ros.design.rewrite.edited_text", lambda text, changes: text)
    assert "# Rated" not in rewritten(COMMENTED, {"qdob.lead": 1}, notes=1)


def test_nothing_is_written_if_no_text_gives_the_values(rewritten, monkeypatch, tmp_path):
    monkeypatch.setattr("qdob_ros.design.rewrite.edited_text", lambda text, changes: "[")
    monkeypatch.setattr("qdob_ros.design.rewrite.dump_config", lambda config: PLAIN)
    with pytest.raises(InputError, match="was not written"):
        rewritten(PLAIN, {"qdob.lead": 1})
    assert [path.name for path in tmp_path.iterdir()] == ["arm.yaml"]
