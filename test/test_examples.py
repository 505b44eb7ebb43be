"""Each client in examples/ does to the simulated arm what it says."""

import sys
from pathlib import Path

import pytest
from control_msgs.msg import JointTrajectoryControllerState

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.parameters.shipped import DEFAULT_CONFIG

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.long
def test_every_example_drives_the_arm(ros, tmp_path):
    file = tmp_path / "arm.yaml"
    file.write_text(dump_config(load_config(DEFAULT_CONFIG, {"state_timeout": 0.0})))
    ros.start_node("controller", file=file)
    ros.start_node("simulator", {"config": file, "lockstep": True})
    states = ros.collect(JointTrajectoryControllerState, "qdob_controller/controller_state", 1)
    ros.spin_until(lambda: states and states[-1].output.effort, "the first command")
    tried = {"present_pose.py"}

    def run(name, *words):
        tried.add(name)
        process = ros.processes.start(name, [sys.executable, EXAMPLES / name, *words])
        ros.spin_until(lambda: process.status is not None, name)
        assert process.status == 0, process.output()
        return process.output()

    def reaches(angle):
        wanted = pytest.approx(angle, abs=0.005)
        ros.spin_until(lambda: states[-1].feedback.positions[0] == wanted, f"{angle} rad")

    assert run("send_goals.py", "1").count("The goal was reached.") == 2
    assert max(state.feedback.positions[0] for state in states) > 0.29
    assert "0.01 kg" in run("set_payload.py", "0.01")
    run("send_trajectory.py")
    ros.spin_until(
        lambda: states[-1].reference.positions[0] > 0.29 and not states[-1].reference.velocities[0]
    )
    reaches(0.3)
    run("send_stream.py")
    reaches(0.5)
    run("send_periodic.py")
    reaches(0.9)
    assert tried == {path.name for path in EXAMPLES.glob("*.py")}
