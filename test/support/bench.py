"""The simulated arm, stepped by the test, so that nothing depends on how fast the machine is."""

import threading

import numpy as np
import rclpy
from control_msgs.msg import JointTrajectoryControllerState
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, ListParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.parameter_file import dump_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.nodes.common.messages import to_nanoseconds, to_time, to_trajectory
from qdob_ros.nodes.controller.node import ControllerNode
from qdob_ros.nodes.guard.node import GuardNode
from qdob_ros.nodes.simulator.manager import HoldingGains, SimulatedManager
from qdob_ros.nodes.simulator.services import serve_manager
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.rig import Rig

JOINTS = list(STAND_IN_JOINTS)
SAMPLE_TIME = 0.002
POSE = np.array([0.05, 0.1, -0.1, 0.15, 0.1, -0.05])
INERTIA = np.array([0.008, 0.03, 0.02, 0.0005, 0.001, 0.0001])
EFFORT_LIMIT = np.array([4.0, 4.0, 3.0, 1.0, 1.0, 0.5])


def _per_joint(name, values):
    values = np.broadcast_to(values, len(JOINTS)).tolist()
    return {name.format(joint): value for joint, value in zip(JOINTS, values, strict=True)}


MINIMAL = {
    "joints": JOINTS,
    "sample_time": SAMPLE_TIME,
    "qdob.period": 4.0,
    **_per_joint("gains.{}.kp", [3.0, 3.0, 1.5, 0.25, 0.2, 0.05]),
    **_per_joint("gains.{}.kd", [0.4, 0.5, 0.3, 0.02, 0.03, 0.004]),
    **_per_joint("gains.{}.inertia", INERTIA),
    **_per_joint("limits.{}.effort", EFFORT_LIMIT),
}
LOAD = 1.12 * RobotModel(STAND_IN_URDF, JOINTS).gravity(POSE)
USUAL = {
    **MINIMAL,
    **_per_joint("gains.{}.derivative_cutoff", [200.0] * 3 + [400.0] * 3),
    "state_timeout": 0.0,
    "verify_stability": False,
    "initial_effort": LOAD.tolist(),
}
EVERY_LIMIT = {
    **_per_joint("limits.{}.effort_rate", 100 * EFFORT_LIMIT),
    **_per_joint("limits.{}.position_error", 1.0),
    **_per_joint("limits.{}.velocity", 3.0),
    **_per_joint("limits.{}.acceleration", 20.0),
}


def as_parameters(values):
    return [Parameter(name, value=value) for name, value in values.items()]


def move(offset, duration=0.3, start_ns=0):
    """Return a trajectory from `POSE` that moves the first joint by `offset`."""
    positions, rest = np.array([POSE, POSE]), np.zeros((2, len(JOINTS)))
    positions[1, 0] += offset
    waypoints = Waypoints(tuple(JOINTS), np.array([0, duration]), positions, rest, rest)
    return to_trajectory(waypoints, start_ns)


def cycle(period=4.0, amplitude=0.2):
    """Return a periodic trajectory from `POSE`, in which the first joint swings."""
    times = np.linspace(0, period, 21)
    angle, first = 2 * np.pi * times[:, None] / period, np.eye(len(JOINTS))[0] * amplitude
    positions = POSE + first * (1 - np.cos(angle))
    velocities = first * np.sin(angle) * 2 * np.pi / period
    return to_trajectory(Waypoints(tuple(JOINTS), times, positions, velocities, None))


class Bench:
    """One arm in one namespace. `commands` and `reports` grow as the test waits."""

    def __init__(self, ros, folder, namespace="", qos=1000):
        self.ros, self._folder, self.namespace = ros, folder, namespace
        self.arm = SimulatedArm(STAND_IN_URDF, JOINTS, POSE)
        gains = HoldingGains.for_inertia(INERTIA, SAMPLE_TIME)
        self.manager = SimulatedManager(Rig(self.arm, SAMPLE_TIME, 1), gains)
        self.commands, self.reports, self.statuses = [], [], {}
        self.node = self.guard = self._manager_node = None
        self.driver_services = {}
        """Trigger services by name, which `serve_manager` offers too."""
        self.stamp_ns = 0
        self.states = ros.node.create_publisher(JointState, self.name("joint_states"), qos)
        for kind, topic, callback in (
            (Float64MultiArray, self.name("effort_controller/commands"), self._on_command),
            (JointTrajectoryControllerState, self.own("controller_state"), self.reports.append),
            (DiagnosticArray, "/diagnostics", self._on_diagnostics),
        ):
            ros.node.create_subscription(kind, topic, callback, 1000)

    def name(self, relative):
        return f"{self.namespace}/{relative}"

    def own(self, name):
        return self.name(f"qdob_controller/{name}")

    def file(self, changes=None):
        path = self._folder / f"controller{len(list(self._folder.glob('*.yaml')))}.yaml"
        path.write_text(dump_config(ControllerConfig(USUAL | (changes or {}))))
        return path

    def start_controller(self, changes=None):
        """Start it in this process, and return its `JointController` once it listens."""
        before = self.states.get_subscription_count()
        overrides = as_parameters(USUAL | (changes or {}))
        self.node = ControllerNode(0, namespace=self.namespace, parameter_overrides=overrides)
        self.ros.add(self.node)
        self.ros.spin_until(lambda: self.states.get_subscription_count() > before, "a listener")
        return self.node.controller

    def start_guard(self, changes=None, **settings):
        overrides = as_parameters({"config": str(self.file(changes)), **settings})
        self.guard = GuardNode(namespace=self.namespace, parameter_overrides=overrides)
        return self.ros.add(self.guard).callbacks

    def serve_manager(self, announce=True):
        """Offer ros2_control's services, from a thread since the nodes may wait for them."""
        self._manager_node = rclpy.create_node(
            "controller_manager", namespace=self.namespace, start_parameter_services=False
        )
        serve_manager(self._manager_node, self.manager, announce)
        for name, respond in self.driver_services.items():
            self._manager_node.create_service(Trigger, name, respond)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._manager_node)
        self._serving = True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        if self._manager_node:
            self._serving = False
            self._thread.join()
            self._manager_node.destroy_node()

    def next_state(self):
        """Advance the arm, and return its state without sending it."""
        sample = self.manager.update()
        self.stamp_ns = sample.stamp_ns
        state = JointState(name=JOINTS, position=sample.position.tolist())
        state.header.stamp = to_time(sample.stamp_ns)
        return state

    def exchange(self, state):
        """Send a state, and return the controller's report once its command has come too."""
        stamp, seen = to_nanoseconds(state.header.stamp), len(self.commands)
        self.states.publish(state)

        def reported():
            return self.reports and to_nanoseconds(self.reports[-1].header.stamp) == stamp

        self.ros.spin_until(lambda: reported() or self._skipped(stamp), "the controller's report")
        effort = self.reports[-1].output.effort.tolist()
        if not reported():
            controller, commands = self.node.controller, self.node._control.commands
            effort = commands.last.tolist() if controller.torque.running else []
        self.ros.spin_until(lambda: not effort or effort in self.commands[seen:], "the command")
        if not effort:
            self._wait_for_guard(stamp)
        return self.reports[-1]

    def step(self, count=1):
        for _ in range(count):
            report = self.exchange(self.next_state())
        return report

    def step_until(self, condition, most=3000):
        for _ in range(most):
            if value := condition():
                return value
            self.step()
        raise AssertionError(f"the condition did not come about in {most} samples")

    def push_shoulder(self):
        """Push until the shoulder's command is 0.5 N·m above its load. Return the last state."""
        self.arm.external_effort[1] = -0.8
        for _ in range(100):
            if self.exchange(state := self.next_state()).output.effort[1] > LOAD[1] + 0.5:
                return state
        raise AssertionError("the controller does not push back")

    def step_without_controller(self, count=1):
        for _ in range(count):
            self.states.publish(self.next_state())
            self._wait_for_guard(self.stamp_ns)

    def connect(self):
        """Repeat a state until a process has answered it, as discovery may lose the first."""
        for _ in range(1000):
            self.states.publish(self.next_state())
            for _ in range(5):
                self.ros.executor.spin_once(timeout_sec=0.02)
            if self.reports and to_nanoseconds(self.reports[-1].header.stamp) == self.stamp_ns:
                effort = self.reports[-1].output.effort.tolist()
                if not effort or effort in self.commands:
                    return
        raise AssertionError("the controller never answered")

    def send(self, topic, trajectory):
        """Publish a trajectory, and tell whether the controller accepted it."""
        before = self._trajectory_counts()
        self.ros.publisher(JointTrajectory, self.own(topic)).publish(trajectory)
        self.ros.spin_until(lambda: self._trajectory_counts() != before, "a verdict")
        return self._trajectory_counts()[0] != before[0]

    def status(self, condition=lambda _: True, node="qdob_controller"):
        """Wait for a status that meets `condition`: its keys, `level` and `message`."""
        name = self.name(node)
        self.ros.spin_until(
            lambda: name in self.statuses and condition(self.statuses[name]), f"a status of {name}"
        )
        return self.statuses[name]

    def holder_is(self, holder, guard=False):
        """Wait until the controller, and the `guard` too, knows that `holder` has the arm."""
        if guard:
            self.status(lambda status: status["holder"] == holder, "qdob_guard")
        return self.status(lambda status: status["holder"] == holder)

    def says(self, words):
        return self.status(lambda status: words in status["message"])

    def trigger(self, service):
        return self.ros.call(Trigger, self.own(service))

    def transition(self, label):
        answer = self.ros.call(
            ChangeState, self.own("change_state"), transition=Transition(label=label)
        )
        return answer.success

    def lifecycle(self):
        return self.ros.call(GetState, self.own("get_state")).current_state.label

    def set(self, changes):
        parameters = [parameter.to_parameter_msg() for parameter in as_parameters(changes)]
        service = self.own("set_parameters_atomically")
        return self.ros.call(SetParametersAtomically, service, parameters=parameters).result

    def dump(self):
        names = self.ros.call(ListParameters, self.own("list_parameters")).result.names
        values = self.ros.call(GetParameters, self.own("get_parameters"), names=names).values
        return dict(zip(names, map(parameter_value_to_python, values), strict=True))

    def largest_step(self, since=0):
        """Return each joint's largest change from one command to the next, in N·m."""
        return np.abs(np.diff(self.commands[since:], axis=0)).max(axis=0)

    def _skipped(self, stamp):
        """Tell whether the controller has not believed this state, and so gives no report."""
        if self.node is None:
            return False
        with self.node._loop.lock:
            gate = self.node.controller.gate
            return gate._seen_ns == stamp and gate.skipped_at is not None

    def _trajectory_counts(self):
        status = self.status()
        return status["accepted_trajectories"], status["refused_trajectories"]

    def _wait_for_guard(self, stamp):
        if self.guard and self.guard.callbacks.armed:
            watch = self.guard.callbacks
            self.ros.spin_until(lambda: watch.controller.gate._seen_ns == stamp, "the guard")
            if watch.holding:
                self.ros.spin_until(
                    lambda: watch.commands.last.tolist() in self.commands[-3:], "its command"
                )

    def _serve(self):
        while self._serving:
            self._executor.spin_once(timeout_sec=0.05)

    def _on_command(self, message):
        self.commands.append(message.data.tolist())
        self.manager.receive(self.commands[-1])

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {entry.key: entry.value for entry in status.values}
            self.statuses[status.name] = {"level": status.level, "message": status.message} | values
