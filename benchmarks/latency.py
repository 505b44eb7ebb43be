"""Joint state in to command out, seen from another process, against a plain rclpy node.

    python benchmarks/latency.py [quiet] [busy] [rate] [--seconds S] [--priority P] [--runs N]

This process is the simulated arm. It serves the two nodes in turns of half a second, and the one
whose turn it is not is stopped by SIGSTOP, with its logger, so that neither slows the other.
A command that overruns its sample also counts for each state that it has kept waiting.
`--priority` gives the arm and both nodes real-time scheduling, as on a robot's computer.
"""

import argparse
import gc
import itertools
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sample_cost import ADDITIONS
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.arrays import Array
from qdob_ros.control.parameter_file import load_config
from qdob_ros.nodes.common.messages import to_trajectory
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, JOINT_ANGLE_MOTION, load_motion
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.rig import Rig
from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.processes import Process, Processes

CONFIG = resolve_path("package://qdob_ros/config/yaskawa_microtech.yaml")
RATES = (500, 750, 1000, 1250, 1500, 2000, 2500, 3000, 4000)
JITTER = 0.03  # of a sample: real stamps are never exactly sample_time apart
TURN = 0.5
WARM_UP = 25  # states at the start of each turn, for both nodes, which are not counted


class Arm:
    """Sends states to one namespace, and times the answers."""

    def __init__(self, namespace: str, processes: list[Process], sample_time: float) -> None:
        config = load_config(CONFIG)
        self._processes, self._sample_time = processes, sample_time
        self._rig = Rig(SimulatedArm(config["urdf"], config.joints), sample_time, 1, JITTER)
        self._node = node = rclpy.create_node(
            "arm", namespace=namespace, start_parameter_services=False
        )
        self._states = node.create_publisher(JointState, "joint_states", 10)
        qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(Float64MultiArray, "effort_controller/commands", self._take, qos)
        self._timer = node.create_timer(0.2, lambda: self._take(Float64MultiArray()))
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._state = JointState(name=list(config.joints))
        self._answer: tuple[float, Any] | None = None
        self.latencies: list[float] = []

    def connect(self) -> None:
        while not self._states.get_subscription_count():
            if any(process.status is not None for process in self._processes):
                raise self._processes[0].failure()
            time.sleep(0.05)
        time.sleep(1.0)

    def signal(self, number: int) -> None:
        for process in self._processes:
            process.send_signal(number)

    def turn(self, disturb: Callable[[], None] | None = None) -> None:
        self.signal(signal.SIGCONT)
        interval, due = self._sample_time, time.perf_counter()
        for index in range(-WARM_UP, round(TURN / interval)):
            self._prepare()
            if index == 0 and disturb:
                disturb()
            due = max(due + interval, time.perf_counter())
            time.sleep(max(due - time.perf_counter(), 0))
            latency = self._exchange()
            if index >= 0:
                self.latencies += np.arange(latency, 0, -interval).tolist()
        self.signal(signal.SIGSTOP)

    def _prepare(self) -> None:
        sample, state = self._rig.sample(), self._state
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(sample.stamp_ns, 10**9)
        state.position, state.velocity = sample.position.tolist(), sample.velocity.tolist()
        state.effort = sample.effort.tolist()
        self._timer.reset()
        self._answer = None

    def _exchange(self) -> float:
        sent = time.perf_counter()
        self._states.publish(self._state)
        while self._answer is None:
            self._executor.spin_once()
        arrived, effort = self._answer
        if effort:
            self._rig.command(effort)
        return arrived - sent

    def _take(self, message: Float64MultiArray) -> None:
        self._answer = time.perf_counter(), message.data


class Operator:
    """Sends the controller motions and gains, and checks afterwards that it took them all."""

    def __init__(self) -> None:
        config = load_config(CONFIG)
        model = RobotModel(config["urdf"], config.joints)
        self._node = node = rclpy.create_node("operator", namespace="qdob")
        self._motions = itertools.cycle(
            serialize_message(to_trajectory(load_motion(motion, config.joints, model)))
            for motion in (END_EFFECTOR_MOTION, JOINT_ANGLE_MOTION)
        )
        self._gains = itertools.cycle(config.gains.kp[0] * np.array([0.98, 1.0]))
        self._sender = node.create_publisher(
            JointTrajectory, "qdob_controller/periodic_trajectory", 1
        )
        self._setter = node.create_client(
            SetParametersAtomically, "qdob_controller/set_parameters_atomically"
        )
        self._turns = itertools.cycle((self._set_gain, self._set_gain, self.send_motion))
        self._changes: list[Any] = []
        self._sent = 0

    def disturb(self) -> None:
        next(self._turns)()

    def send_motion(self) -> None:
        while not self._sender.get_subscription_count():
            time.sleep(0.05)
        self._sender.publish(next(self._motions))
        self._sent += 1

    def collect(self) -> None:
        for _ in range(2):
            rclpy.spin_once(self._node, timeout_sec=0)

    def check(self, arm: Arm) -> str:
        """Return what was done, or raise if the controller was not doing its job."""
        seen: list[DiagnosticArray] = []
        self._node.create_subscription(DiagnosticArray, "/diagnostics", seen.append, 1)
        counted = len(arm.latencies)
        for _ in range(20):
            arm.turn()
            self.collect()
            values = {it.key: it.value for it in seen[-1].status[0].values} if seen else {}
            taken = all(it.done() and it.result().result.successful for it in self._changes)
            moving = values.get("state") == "cycling" and values["refused_trajectories"] == "0"
            if taken and moving and values["accepted_trajectories"] == str(self._sent):
                del arm.latencies[counted:]
                return f"{self._sent} trajectories, {len(self._changes)} changes of a gain"
        raise RuntimeError(f"the controller did not take all that it was sent: {values}")

    def _set_gain(self) -> None:
        gain = Parameter("gains.joint1.kp", value=float(next(self._gains))).to_parameter_msg()
        request = SetParametersAtomically.Request(parameters=[gain])
        self._changes.append(self._setter.call_async(request))


def schedule(pid: int, policy: int, priority: int) -> None:
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setscheduler(int(thread.name), policy, os.sched_param(priority))


@contextmanager
def contestants(
    sample_time: float, record: bool, priority: int
) -> Iterator[tuple[Arm, Arm, Operator]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        private_domain() as variables,
        Processes(Path(folder), variables) as processes,
    ):
        os.environ.update(variables, ROS_LOG_DIR=folder)
        logging = {"config": str(CONFIG), "output": f"{folder}/run", "record": record}
        # This arm waits for each answer and shares the cores, so it is no fit judge of timeouts.
        changes = {"sample_time": sample_time, "state_timeout": 1.0, "realtime_priority": priority}
        changes |= ADDITIONS
        ours = [
            processes.start_node("controller", changes, file=CONFIG, namespace="qdob"),
            processes.start_node("logger", logging, namespace="qdob"),
        ]
        plain = processes.start(
            "plain", [sys.executable, Path(__file__).with_name("plain_node.py")]
        )
        rclpy.init()
        try:
            arms = Arm("plain", [plain], sample_time), Arm("qdob", ours, sample_time)
            operator = Operator()
            for arm in arms:
                arm.connect()
            operator.send_motion()
            time.sleep(2.0)
            for pid in (plain.pid, os.getpid()) if priority else ():
                schedule(pid, os.SCHED_FIFO, priority)
            gc.collect()
            gc.disable()
            arms[0].signal(signal.SIGSTOP)
            for arm in arms[::-1] * 2:
                arm.turn()
                arm.latencies.clear()
            yield *arms, operator
        finally:
            gc.enable()
            schedule(os.getpid(), os.SCHED_OTHER, 0)
            rclpy.shutdown()


def measure(
    sample_time: float, seconds: float, priority: int, busy: bool = False
) -> tuple[Array, Array, str]:
    """Return the plain node's latencies in s, the controller's, and what the controller did."""
    with contestants(sample_time, busy, priority) as (plain, ours, operator):
        for _ in range(round(seconds / TURN)):
            plain.turn()
            ours.turn(operator.disturb if busy else None)
            operator.collect()
            gc.collect(0)
        done = operator.check(ours)
        return np.array(plain.latencies), np.array(ours.latencies), done


def compare(title: str, seconds: float, priority: int, runs: int, busy: bool) -> None:
    percentiles, ratios = (50, 99, 99.9), []
    for _ in range(runs):
        plain, ours, done = measure(0.002, seconds, priority, busy)
        print(f"{title} (500 Hz, {len(ours)} states, {done})")
        base, own = (1e6 * np.percentile(each, percentiles) for each in (plain, ours))
        ratios.append(own / base)
        for row in zip(percentiles, own, base, ratios[-1], strict=True):
            print("  {:>4}th percentile {:7.0f} µs, plain {:7.0f} µs: {:.2f}×".format(*row))
    medians = ", ".join(f"{ratio:.2f}×" for ratio in np.median(ratios, axis=0))
    print(f"Median of {runs} runs: {medians}", flush=True)


def highest_rates(seconds: float, priority: int) -> None:
    print("Commands that come after the next state is due, with the logger running")
    highest = np.zeros(2)
    for rate in RATES:
        late = np.array(
            [np.mean(each > 1 / rate) for each in measure(1 / rate, seconds, priority)[:2]]
        )
        print(f"  {rate:5} Hz: {late[1]:7.3%}, plain {late[0]:7.3%}", flush=True)
        highest[late < 0.001] = rate
        if late.min() > 0.02:
            break
    ratio = f"{highest[1] / highest[0]:.2f}×" if highest[0] else "no ratio"
    print(f"  highest rate with under 0.1 %: {highest[1]:g} Hz, plain {highest[0]:g} Hz: {ratio}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="quiet|busy|rate")
    parser.add_argument("--seconds", type=float, default=15.0, help="for each node")
    parser.add_argument("--priority", type=int, default=0, help="SCHED_FIFO; needs the right to it")
    parser.add_argument("--runs", type=int, default=5, help="of quiet and of busy")
    arguments = parser.parse_args()
    seconds, priority, runs = arguments.seconds, arguments.priority, arguments.runs
    cases = {
        "quiet": lambda: compare("With the logger running", seconds, priority, runs, busy=False),
        "busy": lambda: compare("While tuning and recording", seconds, priority, runs, busy=True),
        "rate": lambda: highest_rates(seconds / 3, priority),
    }
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"there is no case {unknown.pop()}")
    for case in arguments.cases or cases:
        cases[case]()


if __name__ == "__main__":
    main()
