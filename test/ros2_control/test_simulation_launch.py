"""simulation.launch.py under the real launch."""


def test_simulation_runs_to_its_end_and_leaves_a_bag_and_a_report(installed, ros, tmp_path):
    words = ["simulation.launch.py", "duration:=9", "record:=true", f"output:={tmp_path}/runs"]
    launch = ros.processes.start("launch", ["ros2", "launch", "qdob_ros", *words])
    ros.spin_until(lambda: launch.status is not None, "the launch's end")
    assert "Fault" not in launch.output().partition("Ran 4500 cycles")[0]
    assert list(tmp_path.glob("runs/*/bag/metadata.yaml"))
    assert list(tmp_path.glob("runs/*/report/**/report.html"))
