"""simulation.launch.py under the real launch."""

import re

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from support.command import qdob
from tf2_msgs.msg import TFMessage


def test_simulation_runs_to_its_end_and_leaves_a_bag_and_a_report(installed, ros, tmp_path):
    words = ["simulation.launch.py", "duration:=9", "record:=true", f"output:={tmp_path}/runs"]
    launch = ros.processes.start("launch", ["ros2", "launch", "qdob_ros", *words])
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    descriptions = ros.collect(String, "/robot_description", latched)
    transforms = ros.collect(TFMessage, "/tf")
    ros.spin_until(lambda: launch.status is not None, "the launch's end")
    assert "<visual>" in descriptions[0].data
    assert {each.child_frame_id for each in transforms[-1].transforms} >= {"link1", "link6"}
    # The states end with the simulator, so a fault after that is due. Lines come in any order.
    (ended,) = re.findall(r"\[([\d.]+)\] \S+ Ran 4500 samples", launch.output())
    faults = re.findall(r"\[([\d.]+)\] \S+ Fault", launch.output())
    assert all(float(time) > float(ended) for time in faults)
    (metadata,) = tmp_path.glob("runs/*/bag/metadata.yaml")
    assert qdob("analyze", metadata.parent, "--json").output["tool_rms"] < 1e-3
    assert list(tmp_path.glob("runs/*/report/**/report.html"))
