import yaml

from qdob_ros.design.rewrite import rewrite
from qdob_ros.parameters.file import load_config

SHARED_FILE = """left:
  qdob_controller:
    ros__parameters:
      joints: [elbow]
      sample_time: 0.002
      qdob: {period: 4.0}
      gains: {elbow: {kp: 3.0, kd: 0.4, inertia: 0.008}}
      limits: {elbow: {effort: 4.0}}
left:
  pd:
    ros__parameters:
      joints: [elbow]
      gains: {elbow: {kp: 90.0, kd: 9.0}}
"""


def test_copy_changes_our_section_alone_and_stays_for_its_arm(tmp_path):
    source, target = tmp_path / "arm.yaml", tmp_path / "tuned.yaml"
    source.write_text(SHARED_FILE)
    tuned = load_config(source, {"gains.elbow.kp": 1e-5, "qdob.lead": 2})
    rewrite(source, tuned, target, "Tuned.")
    assert load_config(target).parameters == tuned.parameters
    written = yaml.safe_load(target.read_text())
    assert list(written) == ["left"]
    assert written["left"]["pd"] == yaml.safe_load(SHARED_FILE)["left"]["pd"]
