"""qdob_simulator: the simulated arm, behind the topics and services of ros2_control."""

import math
import time
from contextlib import ExitStack
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qdob_ros.control.parameter_file import is_for_corrector, read_parameters
from qdob_ros.errors import ParameterError
from qdob_ros.names import BROADCASTER, COMMANDS, CONTROLLER, CORRECTOR, JOINT_STATES
from qdob_ros.nodes.common.controller_probe import ControllerProbe
from qdob_ros.nodes.common.messages import to_time
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.settings import NODE_OPTIONS, controller_config, read_settings
from qdob_ros.nodes.common.side_node import wall_clock
from qdob_ros.nodes.simulator.lockstep import Decision, Lockstep
from qdob_ros.nodes.simulator.manager import HoldingGains, SimulatedManager
from qdob_ros.nodes.simulator.parameters import EFFORT, FALLBACK, PARAMETERS, SIMULATOR
from qdob_ros.nodes.simulator.position_driver import PositionDriver
from qdob_ros.nodes.simulator.real_time import RealTime
from qdob_ros.nodes.simulator.rehearsal import HazardParameter, serve_protective_stop
from qdob_ros.nodes.simulator.services import serve_manager
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.hazards import parse_hazards
from qdob_ros.simulation.plants import CASCADE, RIGID, PlantChoice
from qdob_ros.simulation.position_arm import PositionArm
from qdob_ros.simulation.rig import Rig

_STATE_DEPTH = 1000  # states; lets DDS resend two seconds at 500 Hz to a reader that was held up


class SimulatorNode(Node):
    """Publishes `joint_states` and obeys `effort_controller/commands`. Stamps are its own time.

    With the corrector's file, it has a `driver` that serves the arm's action instead.
    """

    def __init__(self, **options: Any) -> None:
        self._cleanup = ExitStack()  # rclpy also destroys a node whose construction has failed.
        super().__init__(SIMULATOR, **NODE_OPTIONS | {"start_parameter_services": True}, **options)
        settings = read_settings(self, PARAMETERS)
        plant = PlantChoice.parse(settings["plant"])
        file, self.driver = resolve_path(plant.config_for(settings["config"])), None
        if is_for_corrector(file, self.resolve_topic_name(CONTROLLER)):
            corrector = CorrectorConfig(read_parameters(file, self.resolve_topic_name(CORRECTOR)))
            self.driver = _build_driver(self, settings, corrector, plant)
            return
        config = controller_config(self, str(file))
        self.manager = _build_manager(settings, config, plant)
        self.rig = self.manager.rig
        self._hazards = HazardParameter(self, self.rig, settings["hazards"])
        self._probe = ControllerProbe(self)
        self._cleanup.callback(self._probe.close)
        self.pace = (
            Lockstep(self._probe, config.sample_time)
            if settings["lockstep"]
            else RealTime(
                self._probe, config.sample_time, self.rig.delay, settings["real_time_factor"]
            )
        )
        self._last_sample = math.ceil(settings["duration"] / config.sample_time - 1e-6) or math.inf
        self._samples = 0
        self.started = False
        """Whether the first state has been taken."""
        self._driven_since: float | None = None

        self._state = JointState(name=list(self.rig.arm.joints))
        self._states = self.create_publisher(JointState, JOINT_STATES, _STATE_DEPTH)
        # ros2_control subscribes best effort. Lockstep cannot afford to lose a command.
        reliability = (
            ReliabilityPolicy.RELIABLE if settings["lockstep"] else ReliabilityPolicy.BEST_EFFORT
        )
        qos = QoSProfile(depth=1, reliability=reliability)
        self.create_subscription(Float64MultiArray, COMMANDS, self._on_command, qos)
        serve_manager(self, self.manager)
        serve_protective_stop(self, self.rig)
        self._timer = None
        if settings["autostart"]:
            self._start()
        else:
            self.create_service(Trigger, "~/start", self._on_start)

    def summary(self) -> str:
        """Return how fast the run went, and its timing."""
        if self._driven_since is None:
            return "No command came, so the brakes stayed on."
        rate = self._samples / (time.monotonic() - self._driven_since)
        return f"Ran {self._samples} samples at {rate:.1f} Hz. {self.pace.report()}"

    def finish(self, _: Executor) -> None:
        """Report, and let the subscribers have the last states."""
        if self.driver:
            return
        self.get_logger().info(self.summary())
        self._states.wait_for_all_acked(Duration(seconds=1))

    def destroy_node(self) -> None:
        """Release the probe too."""
        self._cleanup.close()
        super().destroy_node()

    def _start(self) -> None:
        self._timer = self.create_timer(self.pace.timer_period, self._on_timer, clock=wall_clock())
        self._on_timer()
        if isinstance(self.pace, Lockstep) and not self.started:
            self.get_logger().info(f"Waiting for a controller to publish {COMMANDS}.")

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._timer is None:
            self._start()
        response.success = True
        return response

    def _on_command(self, message: Float64MultiArray) -> None:
        if EFFORT not in self.manager.active or not self.started:
            return
        effort = message.data.tolist()
        if problem := self.manager.receive(effort):
            self.get_logger().error(problem, throttle_duration_sec=1.0)
        elif self._driven_since is None:
            self._driven_since = time.monotonic()
            self._hazards.start()
        self._carry_out(self.pace.on_command(effort))

    def _on_timer(self) -> None:
        takes_commands = {BROADCASTER, EFFORT} <= self.manager.active and not self.rig.outage
        self._carry_out(self.pace.on_timer(takes_commands))
        if self._timer is not None:
            self._timer.timer_period_ns = round(self.pace.timer_period * 1e9)

    def _carry_out(self, decision: Decision) -> None:
        if decision is Decision.ADVANCE:
            self._advance()
        elif decision is Decision.REPEAT:
            self._states.publish(self._state)

    def _advance(self) -> None:
        self.started = True
        while True:
            self._samples += self._driven_since is not None
            if self._samples >= self._last_sample:
                raise SystemExit(0)
            sample = self.manager.update()
            # In lockstep nobody would answer a lost state, so the next one follows at once.
            # An outage may never end, so the timer goes through that.
            if not (sample.lost and isinstance(self.pace, Lockstep)) or self.rig.outage:
                break
        if FALLBACK in self.manager.active:
            self._hazards.start()
        if not sample.lost and BROADCASTER in self.manager.active:
            self._state.header.stamp = to_time(sample.stamp_ns)
            self._state.position = sample.position.tolist()
            self._state.velocity = sample.velocity.tolist()
            self._state.effort = sample.effort.tolist()
            self._states.publish(self._state)
        self.pace.on_state(sample.stamp_ns)


def _build_manager(
    settings: dict[str, Any], config: ControllerConfig, plant: PlantChoice
) -> SimulatedManager:
    joints = settings["joints"] or config.joints
    plant.check_joints(joints)
    urdf = settings["urdf"] or config.urdf or plant.urdf_for(joints)
    model = RobotModel(urdf, joints)
    pose = np.zeros(len(joints))
    if settings["motion"]:
        pose = load_motion(settings["motion"], joints, model).positions[0]
    delay = settings["delay"]
    if delay is None:
        delay = config.loop_delay if settings["lockstep"] else 1
    rig = Rig(
        plant.build(urdf, joints, pose, settings["seed"], config=config),
        config.sample_time,
        delay,
        settings["jitter"],
        settings["loss"],
        settings["seed"],
    )
    inertia = np.diag(model.mass_matrix(pose)) + rig.arm.rotor_inertia
    gains = HoldingGains.for_inertia(inertia, config.sample_time)
    active = settings["active_controller"]
    return SimulatedManager(rig, gains, [] if active == "none" else [active])


def _build_driver(
    node: Node, settings: dict[str, Any], config: CorrectorConfig, plant: PlantChoice
) -> PositionDriver:
    urdf, joints = (
        settings["urdf"] or config.urdf or plant.urdf,
        settings["joints"] or config.joints,
    )
    for name in (x for x in ("lockstep", "delay", "jitter", "loss", "duration") if settings[x]):
        raise ParameterError(f"{name} is only for an arm that takes torques. Leave it out.")
    plant = PlantChoice.parse(CASCADE) if plant.name == RIGID else plant
    model = RobotModel(urdf, joints)
    pose = np.zeros(len(joints)).clip(model.lower, model.upper)
    if settings["motion"]:
        pose = load_motion(settings["motion"], joints, model).positions[0]
    arm = PositionArm(
        plant, urdf, joints, pose, parse_hazards(settings["hazards"]), settings["seed"]
    )
    return PositionDriver(node, arm, config.arm_action, settings["real_time_factor"], _STATE_DEPTH)


def main() -> int:
    """Run the node."""
    return run_node(SimulatorNode, finish=SimulatorNode.finish)
