"""An arm behind the real ros2_control: its files, its launch, and the trace of what it did."""

import os
import re
import shutil
import signal
import sys
import time
import xml.etree.ElementTree as ET
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np
from controller_manager_msgs.srv import ListControllers, SwitchController
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.nodes.common.messages import to_trajectory
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.urdf import STAND_IN_JOINTS
from qdob_ros.simulation import arm as plant
from qdob_ros.simulation.bodies import PAYLOAD
from qdob_ros.simulation.friction import RIPPLE_WAVES
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plant import CURRENT_LAG
from qdob_ros.simulation.plants import PlantChoice
from qdob_ros.simulation.rig import Rig

JOINTS = list(STAND_IN_JOINTS)
VELOCITY_LIMIT = 3.0  # rad/s; the shipped file's, which is well below the URDF's
AT_REST, TO_GUARD, IN_MOTION = 0.05, 0.005, 0.15  # rad that a joint may travel in a handover
EFFORT, FALLBACK = "effort_controller", "fallback_controller"

# The launch refuses the stand-in itself. A heavier base link changes nothing that moves.
_URDF = (
    shipped_file("stand_in_arm.urdf")
    .read_text()
    .replace("qdob_stand_in_arm", "test_arm")
    .replace('<mass value="0.9"/>', '<mass value="0.91"/>')
)
_PAYLOAD_INERTIA = 1e-4 * plant.MASS_SCALE  # kg·m², about each of its own axes
_NO_PAYLOAD = 1e-9  # kg; the plugin needs the body, and sets its mass itself
_COMPONENT = ET.parse(shipped_file("ros2_control_block.xml")).getroot().get("name")
_SERVO_BANDWIDTH = 30.0  # rad/s, critically damped
_SLOW_NICE = 5  # a third of the share that a process of normal priority gets
_BRAKED, _FROZEN, _TORQUE_FACTOR = range(3)  # as `JointHazards` in the plugin


class Trace(NamedTuple):
    """The truth, in one row for each of ros2_control's samples while the drives are enabled."""

    time: np.ndarray
    enabled: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    effort: np.ndarray

    @property
    def travel(self):
        """The farthest that any joint gets from where it began, in rad."""
        return float(np.abs(self.position - self.position[0]).max())

    @property
    def speed(self):
        return float(np.abs(self.velocity).max())


class Hazards:
    """What is wrong with the arm. A change acts from its next sample, or from its launch.

    With no `joints`, a change is for all.
    """

    def __init__(self, folder):
        self._joints = _joints_in(folder)
        layout = _hazards_layout(len(self._joints))
        self._file = np.memmap(folder / "hazards", layout, "r+", shape=1)

    def close_brakes(self, *joints):
        self._set(_BRAKED, True, joints)

    def open_brakes(self, *joints):
        self._set(_BRAKED, False, joints)

    def freeze(self, *joints):
        self._set(_FROZEN, True, joints)

    def thaw(self, *joints):
        self._set(_FROZEN, False, joints)

    def scale_torque(self, factor, *joints):
        """A factor of −1 is the wrong sign. The trace and the states keep the commanded effort."""
        self._set(_TORQUE_FACTOR, factor, joints)

    def carry(self, mass):
        """Have `mass` kg in the gripper. It weighs on a `weightless` arm too."""
        self._file["payload"] = mass

    def _set(self, column, value, joints):
        rows = [self._joints.index(name) for name in joints or self._joints]
        self._file["joints"][0, rows, column] = value


def write_arm(folder, payload=0.0, driver_holds=False, weightless=False, supported=False):
    """Write `arm.urdf` and `controllers.yaml`. Only the plant knows of a `payload` in kg.

    A `supported` arm cannot sink below its first pose. Earlier `Hazards` are cleared.
    """
    arm = plant.SimulatedArm(_URDF, JOINTS, weightless=weightless)
    arm.set_payload(payload or _NO_PAYLOAD)
    if payload:
        arm._model.body(PAYLOAD).inertia[:] = _PAYLOAD_INERTIA
    if supported:
        Rig(arm, 1.0, hazards=[Hazard("support")]).sample()
    _write_plant(folder, arm, ET.fromstring(_URDF), payload, driver_holds)
    shutil.copy(shipped_file("ros2_controllers.yaml"), folder / "controllers.yaml")


def write_geared_arm(folder, urdf, joints, pose, seed=1, supported=False):
    """Write `arm.urdf`: the file `urdf`, driven by the geared plant, which rests on `pose` in rad.

    Return the plant's true `Mechanics`. `controllers.yaml` and `arm.yaml` are left to `qdob init`.
    """
    arm = PlantChoice.parse(f"geared:seed={seed}").build(urdf, joints, pose)
    arm.set_payload(_NO_PAYLOAD)
    if supported:
        Rig(arm, 1.0, hazards=[Hazard("support")]).sample()
    _write_plant(folder, arm, ET.parse(urdf).getroot(), 0.0, driver_holds=False)
    return arm.mechanics


def write_servo_arm(folder, urdf, joints, pose):
    """Write `arm.urdf` for a geared arm that carries its weight, and takes only positions."""
    arm = PlantChoice.parse("geared").build(urdf, joints, pose, weightless=True)
    arm.set_payload(_NO_PAYLOAD)
    inertia = np.diag(RobotModel(urdf, joints).mass_matrix(pose)) + arm.rotor_inertia
    _write_plant(folder, arm, ET.parse(urdf).getroot(), 0.0, False, inertia)


def _write_plant(folder, arm, robot, payload, driver_holds, servo_inertia=None):
    """Write what the plugin reads, and the URDF `robot` with the plugin as its only hardware."""
    count = len(arm.joints)
    (folder / "joints").write_text("\n".join(arm.joints))
    hazards = np.array((payload, [(False, False, 1.0)] * count), _hazards_layout(count))
    hazards.tofile(folder / "hazards")
    mujoco.mj_saveModel(arm._model, str(folder / "plant.mjb"), None)

    def add_parameters(element, **values):
        for name, value in values.items():
            ET.SubElement(element, "param", name=name).text = str(value)

    for other in robot.findall("ros2_control"):
        robot.remove(other)
    block = ET.SubElement(robot, "ros2_control", name=_COMPONENT, type="system")
    hardware = ET.SubElement(block, "hardware")
    ET.SubElement(hardware, "plugin").text = "qdob_test_hardware/MujocoArm"
    add_parameters(
        hardware,
        model=folder / "plant.mjb",
        trace=folder / "trace",
        hazards=folder / "hazards",
        payload_body=PAYLOAD,
        current_lag=CURRENT_LAG,
        breakaway=arm.mechanics.breakaway,
        friction_by_weight=arm.mechanics.friction_by_weight,
        holds_when_unclaimed=driver_holds,
    )
    for index, name in enumerate(arm.joints):
        joint = ET.SubElement(block, "joint", name=name)
        inertia = 0.0 if servo_inertia is None else servo_inertia[index]
        ET.SubElement(joint, "command_interface", name="position" if inertia else "effort")
        for state in ("position", "velocity"):
            ET.SubElement(joint, "state_interface", name=state)
        add_parameters(
            joint,
            sliding=arm.coulomb_friction[index],
            ripple=arm.mechanics.ripple[index],
            limit=arm.description.effort_limit[index],
            encoder_step=arm.encoder_step[index],
            ripple_rate=RIPPLE_WAVES * 2 * np.pi / arm.turn[index],
            start=arm.position[index],
            stiffness=_SERVO_BANDWIDTH**2 * inertia,
            damping=2 * _SERVO_BANDWIDTH * inertia,
        )
    (folder / "arm.urdf").write_text(ET.tostring(robot, encoding="unicode"))


def _joints_in(folder):
    return (folder / "joints").read_text().splitlines()


def _hazards_layout(joints):
    return np.dtype([("payload", float), ("joints", float, (joints, 3))])


def write_config(folder, changes=None):
    """Write the shipped tuning for this arm as `arm.yaml`."""
    ours = {"urdf": str(folder / "arm.urdf"), "initial_effort": "model", "stop_service": "none"}
    config = load_config(shipped_file("yaskawa_microtech.yaml"), ours | (changes or {}))
    (folder / "arm.yaml").write_text(dump_config(config))


class RealArm:
    """What a user can see and do, and the trace. Time passes by the arm's own samples."""

    def __init__(self, ros, folder):
        self.ros, self.folder = ros, folder
        self.launched, self._launches, self._statuses = None, [], {}
        ros.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    @property
    def hazards(self):
        return Hazards(self.folder)

    def launch_command(self, *arguments, file="arm.launch.py"):
        files = {"config": "arm.yaml", "controllers": "controllers.yaml", "output": "runs"}
        words = [f"{name}:={self.folder / value}" for name, value in files.items()]
        return [
            "ros2",
            "launch",
            "qdob_ros",
            file,
            *words,
            f"motion:={END_EFFECTOR_MOTION}",
            *arguments,
        ]

    def launch(self, *arguments, holder="fallback"):
        self.start(self.launch_command(*arguments))
        self.wait_until_ready(holder)

    def launch_without_real_time(self):
        """Launch as a user who may not use real-time priority, which root always may."""
        as_root = ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
        limits = ["prlimit", "--rtprio=0", *(as_root if os.geteuid() == 0 else [])]
        self.start([*limits, *self.launch_command()])
        self.status(lambda status: float(status["rate_hz"]) > 0 and status["guard"] != "absent")

    def keep_host_busy(self, processes):
        """Start that many processes that only compute."""
        command = [sys.executable, "-c", "while True: pass"]
        return [self.ros.processes.start("busy", command) for _ in range(processes)]

    def take_priority(self, *names):
        """Have every thread of these nodes wait for any process that computes."""
        for name in names:
            for task in Path(f"/proc/{self.pid(name)}/task").iterdir():
                os.sched_setscheduler(int(task.name), os.SCHED_OTHER, os.sched_param(0))
                os.setpriority(os.PRIO_PROCESS, int(task.name), _SLOW_NICE)

    def start(self, command):
        """Start a command that launches, without waiting."""
        self.forget_statuses()
        self.launched = self.ros.processes.start("launch", command)
        self._launches.append(self.launched)

    def wait_until_ready(self, holder="fallback"):
        self.status(holder=holder, guard="watching")
        self.status(lambda status: float(status["rate_hz"]) > 0)

    def interrupt(self):
        """Press Ctrl-C, and wait until the launch has ended."""
        os.killpg(self.launched.pid, signal.SIGINT)
        self.ros.spin_until(lambda: self.launched.status is not None, "the launch's end")

    def end(self):
        """End the launch, and return the whole trace."""
        self.interrupt()
        return self.trace()

    def close(self):
        """ros2_control is in a session of its own, so only an orderly end takes it along."""
        for launch in self._launches:
            if launch.status is None:
                with suppress(ProcessLookupError):
                    os.killpg(launch.pid, signal.SIGINT)
                launch.stop(60)

    def pid(self, name, output=None):
        text = output or self.launched.output()
        return int(re.search(rf"\[{name}-\d+\]: process started with pid \[(\d+)\]", text)[1])

    def status(self, condition=lambda _: True, node="/qdob_controller", **wanted):
        """Wait for a status that meets `condition` and has the `wanted` values."""

        def fitting():
            status = self._statuses.get(node)
            fits = status and wanted.items() <= status.items() and condition(status)
            return status if fits else None

        return self.ros.spin_until(fitting, f"a status of {node} with {wanted}")

    def forget_statuses(self):
        self._statuses.clear()

    def fresh_status(self):
        self.forget_statuses()
        return self.status()

    def transition(self, label):
        transition = Transition(label=label)
        return self.ros.call(
            ChangeState, "/qdob_controller/change_state", transition=transition
        ).success

    def activate(self):
        assert self.transition("activate"), self.fresh_status()["last_warning"]

    def trigger(self, service):
        answer = self.ros.call(Trigger, service)
        assert answer.success, answer.message

    def start_motion(self, duration=2.5):
        """Return in mid-motion."""
        self.trigger("/qdob_motion/start")
        self.status(state="cycling")
        self.run(duration)

        def is_fast():
            assert not self.status()["fault"]
            return np.abs(self.trace(-0.01).velocity[-1]).max() > 0.4

        self.ros.spin_until(is_fast, "speed")

    def switch(self, activate=(), deactivate=()):
        answer = self.ros.call(
            SwitchController,
            "/controller_manager/switch_controller",
            activate_controllers=list(activate),
            deactivate_controllers=list(deactivate),
            strictness=SwitchController.Request.STRICT,
        )
        assert answer.ok

    def active(self):
        """Return the active controllers, other than the broadcaster."""
        listed = self.ros.call(ListControllers, "/controller_manager/list_controllers").controller
        return {each.name for each in listed if each.state == "active" and each.claimed_interfaces}

    def move_by_fallback(self, offset):
        """Have the fallback move the arm by `offset` in rad, and wait until it has settled."""
        target = self.trace(-0.01).position[-1] + offset
        joints, rest = tuple(_joints_in(self.folder)), np.zeros((1, len(target)))
        goal = Waypoints(joints, np.array([1.0]), target[None], rest, None)
        self.ros.publisher(JointTrajectory, f"/{FALLBACK}/joint_trajectory", 1).publish(
            to_trajectory(goal)
        )
        self.ros.spin_until(lambda: np.abs(self.trace(-0.01).position[-1] - target).max() < 0.02)
        self.run(1.0)

    def trace(self, since=0.0):
        """Return the trace from the wall time `since`, or its last −`since` seconds."""
        width = 2 + 3 * len(_joints_in(self.folder))
        count = (self.folder / "trace").stat().st_size // (8 * width)
        rows = np.memmap(self.folder / "trace", float, "r", shape=(count, width))
        rows = rows[np.searchsorted(rows[:, 0], since if since >= 0 else rows[-1, 0] + since) :]
        rows = np.array(rows)
        return Trace(rows[:, 0], rows[:, 1] > 0, rows[:, 2::3], rows[:, 3::3], rows[:, 4::3])

    def run(self, duration):
        """Return once the arm has run for `duration` s more."""
        until = time.time() + duration
        self.ros.spin_until(
            lambda: time.time() > until and self.trace(-0.01).time[-1] > until,
            "the arm's samples",
            timeout=duration + 60,
        )

    def during(self, action, then=1.0):
        """Return the trace from just before `action` until `then` s after it."""
        began = time.time()
        action()
        self.run(then)
        return self.trace(began)

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {entry.key: entry.value for entry in status.values}
            self._statuses[status.name] = {"message": status.message} | values
