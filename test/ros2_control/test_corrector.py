"""The corrector in front of a stock joint_trajectory_controller that commands positions."""

import numpy as np
import yaml
from action_msgs.msg import GoalStatus
from support.command import qdob
from support.corrector_cell import Client
from support.geared_ur5 import BENT, JOINTS, UR5
from support.real_arm import RealArm, write_servo_arm

from qdob_ros.nodes.common.goal import Result
from qdob_ros.robot.program import Goal

STOCK = "joint_trajectory_controller"


def start_driver(ros, folder):
    """Start what a maker's launch file does."""
    write_servo_arm(folder, UR5, JOINTS, BENT)
    sections = {
        "robot_state_publisher": {"robot_description": (folder / "arm.urdf").read_text()},
        "controller_manager": {
            "update_rate": 500,
            "joint_state_broadcaster": {"type": "joint_state_broadcaster/JointStateBroadcaster"},
            STOCK: {"type": f"{STOCK}/JointTrajectoryController"},
        },
        STOCK: {
            "joints": list(JOINTS),
            "command_interfaces": ["position"],
            "state_interfaces": ["position", "velocity"],
        },
    }
    sections["controller_manager"] |= sections["robot_state_publisher"]  # Humble reads it there.
    file = folder / "driver.yaml"
    file.write_text(yaml.safe_dump({x: {"ros__parameters": each} for x, each in sections.items()}))
    for package, *words in (
        ("robot_state_publisher", "robot_state_publisher", "--ros-args", "--params-file", file),
        ("controller_manager", "ros2_control_node", "--ros-args", "--params-file", file),
        ("controller_manager", "spawner", "joint_state_broadcaster", STOCK, "--param-file", file),
    ):
        ros.processes.start(words[0], ["ros2", "run", package, *words])


def test_three_commands_correct_a_stock_controller(installed, ros, tmp_path, within):
    start_driver(ros, tmp_path)
    assert qdob("init", tmp_path / "arm.urdf", "--command", "position", "--out", "cell").status == 0
    arm, client = RealArm(ros, tmp_path), Client(ros, JOINTS)
    words = "config:=cell/arm.yaml", "record:=true", "output:=runs"
    arm.start(["ros2", "launch", "qdob_ros", "arm.launch.py", *words])
    client.wait_until_ready()
    home = BENT
    away = home + np.array([0.4, -0.3, 0.3, 0.4, -0.3, 0.5])
    there, back = Goal(away, 1.5), Goal(home, 1.5)
    plain = client.errors(home, [there, back] * 2)
    assert "qdob.compensate true" in qdob("watch", "--once").output

    assert client.set("qdob.compensate", True).successful
    corrected = client.errors(home, [there, back] * 4)
    within(
        "path error of the last round, over the uncorrected", max(corrected[-2:] / plain[-2:]), 0.2
    )
    others = home + np.random.default_rng(1).uniform(-0.4, 0.4, (4, 6))
    goals = [*(Goal(pose, 1.4) for pose in others), back]
    new = client.errors(home, goals)
    assert client.set("qdob.compensate", False).successful
    sizes = [np.linalg.norm(errors[-3:]) for errors in (new, client.errors(home, goals))]
    within("that of the last new moves", sizes[0] / sizes[1], 0.5)
    assert client.set("qdob.compensate", True).successful

    handle = client.send(client.message(Goal(away, 5.0).waypoints(JOINTS, home)))
    ros.spin_until(lambda: len(client.feedback) > 10)
    handle.cancel_goal_async()
    assert client.outcome(handle).status == GoalStatus.STATUS_CANCELED
    arm.run(0.5)
    pose = arm.trace(-0.01).position[-1]
    result = client.outcome(
        client.send(client.message(there.waypoints(JOINTS, pose), path=0.004))
    ).result
    assert result.error_code == Result.PATH_TOLERANCE_VIOLATED  # The stock one counts the lag.
    arm.interrupt()

    assert (tmp_path / "cell" / "learned.npz").exists()
    (bag,) = tmp_path.glob("runs/*/bag")
    report = qdob("analyze", bag, "--json").output
    np.testing.assert_allclose(report["moves"]["each"][0]["rms"][0], plain[0], rtol=0.2)
    assert 0.05 < report["lags"]["lag"] < 0.12 and list(tmp_path.glob("runs/*/report/report.html"))
