"""How long the corrector keeps a goal, and what share of a core it takes.

    python benchmarks/corrector_speed.py [--goals N]

The delay is the time from a client's sending of a goal to its arrival at the arm, less that of a
goal that is sent to the arm directly. It is the median, with a model that has learned and acts.
A plain rclpy node that only forwards each goal is timed in the same run.
The share of a core is taken in real time, with states at 500 Hz and a logger that listens.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient, ActionServer, GoalResponse

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.corrector_cell import Client
from support.ros_graph import private_graph

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.parameters.shipped import CORRECTOR_CONFIG
from qdob_ros.robot.program import Goal
from qdob_ros.robot.urdf import STAND_IN_JOINTS as JOINTS

HOME, AWAY = np.zeros(6), np.array([0.4, 0.3, -0.3, 0.2, -0.4, 0.3])
ARM = "joint_trajectory_controller/follow_joint_trajectory"
SIZES = ((20, 2.0), (1000, 2.0), (1000, 10.0), (1000, 30.0))  # points, and s


def forward_plainly():
    rclpy.init()
    node = rclpy.create_node("plain")
    arm = ActionClient(node, FollowJointTrajectory, ARM)

    def on_goal(goal):
        arm.send_goal_async(goal)
        return GoalResponse.REJECT

    ActionServer(node, FollowJointTrajectory, "plain", lambda _: None, goal_callback=on_goal)
    rclpy.spin(node)


class Arm(ActionServer):
    """Notes when each goal is there, before it is unpacked, and rejects it."""

    def __init__(self, node):
        self.came = []
        reject = lambda _: GoalResponse.REJECT  # noqa: E731
        super().__init__(node, FollowJointTrajectory, ARM, lambda _: None, goal_callback=reject)

    def take_data(self):
        self.came.append(time.perf_counter())
        return super().take_data()


def delay(ros, arm, action, message, goals):
    """Return the median time in s from the sending of a goal to its arrival at the arm."""
    client, delays = ActionClient(ros.node, FollowJointTrajectory, action), []
    ros.spin_until(client.server_is_ready)
    for _ in range(goals):
        arm.came.clear()
        answer = client.send_goal_async(message)
        sent = time.perf_counter()
        ros.spin_until(lambda: arm.came and answer.done())  # noqa: B023
        delays.append(arm.came[0] - sent)
    client.destroy()
    return np.median(delays)


def busy_time(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--goals", type=int, default=21)
    goals = parser.parse_args().goals
    with tempfile.TemporaryDirectory() as scratch, private_graph(Path(scratch)) as ros:
        file = Path(scratch) / "arm.yaml"
        file.write_text(dump_config(load_config(CORRECTOR_CONFIG)))
        corrector, client = ros.start_node("corrector", file=file), Client(ros, JOINTS)
        logger = ros.start_node("logger", {"config": file, "output": Path(scratch) / "log"})
        simulator = ros.start_node("simulator", {"config": file})
        client.wait_until_ready()
        began, busy = time.monotonic(), busy_time(corrector.pid)
        client.errors(HOME, [Goal(AWAY, 1.5), Goal(HOME, 1.5)] * 3)
        share = (busy_time(corrector.pid) - busy) / (time.monotonic() - began)
        print(f"{100 * share:.1f} % of a core, at {client.status['rate_hz']} states a second")
        logger.kill()
        simulator.stop()
        ros.spin_until(lambda: "is not there" in client.status["message"])
        arm = Arm(ros.node)
        ros.processes.start("plain", [sys.executable, __file__, "--plain"])
        ros.spin_until(lambda: "is not there" not in client.status["message"])
        for points, duration in SIZES:
            goal = Goal(AWAY / 2, duration, spacing=duration / (points - 1))
            message = client.message(goal.waypoints(JOINTS, HOME))
            direct, plain, ours = (
                delay(ros, arm, action, message, goals)
                for action in (ARM, "plain", "qdob_corrector/follow_joint_trajectory")
            )
            plain, ours = plain - direct, ours - direct
            print(
                f"{points:5} points in {duration:2.0f} s: {1e3 * ours:5.1f} ms, which is "
                f"{ours / plain:.2f} times the plain node's {1e3 * plain:.1f} ms"
            )
        assert client.status["uncorrected_goals"] == "0"


if __name__ == "__main__":
    forward_plainly() if "--plain" in sys.argv else main()
