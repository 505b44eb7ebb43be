"""simulation.launch.py under the real launch."""

import re


def test_simulation_runs_to_its_end_and_leaves_a_bag_and_a_report(installed, ros, tmp_path):
    words = ["simulation.launch.py", "duration:=9", "record:=true", f"output:={tmp_path}/runs"]
    launch = ros.processes.start("launch", ["ros2", "launch", "qdob_ros", *words])
    ros.spin_until(lambda: launch.status is not None, "the launch's end")
    # The states end with the simulator, so a fault after that is due. Lines come in any order.
    (ended,) = re.findall(r"\[([\d.]+)\] \S+ Ran 4500 samples", launch.output())
    faults = re.findall(r"\[([\d.]+)\] \S+ Fault", launch.output())
    assert all(float(time) > float(ended) for time in faults)
    assert list(tmp_path.glob("runs/*/bag/metadata.yaml"))
    assert list(tmp_path.glob("runs/*/report/**/report.html"))
