"""Small parameter sets for the tests of the stability test and the design tools."""

from types import SimpleNamespace

import numpy as np

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.stability.poses import Coupling

_FAINT = 1e-7  # scales the loads down, so that a loop that diverges meets no limit and no watchdog


def paper(**changes):
    return load_config(shipped_file("paper.yaml"), changes)


def joints(changes=(), **gains):
    """Return a config with (kp, kd, inertia) for each named joint; by default one, `a`."""
    gains = gains or {"a": (3.0, 0.5, 0.03)}
    parameters = {"joints": list(gains), "sample_time": 0.002, "qdob.period": 2.0}
    for joint, values in gains.items():
        for name, value in zip(("kp", "kd", "inertia"), values, strict=True):
            parameters[f"gains.{joint}.{name}"] = value
        parameters[f"limits.{joint}.effort"] = 4.0
    return ControllerConfig(parameters | dict(changes))


def shoulder_and_elbow(changes=()):
    return joints(changes, shoulder=(3.0, 0.5, 0.03), elbow=(1.5, 0.3, 0.02))


def mass_matrix(config, coupling):
    """Return the matrix of two joints whose off-diagonal entry is `coupling`·√(M₁₁·M₂₂)."""
    root = np.sqrt(config.gains.inertia)
    return np.outer(root, root) * [[1, coupling], [coupling, 1]]


def coupled(config, coupling):
    return Coupling(np.zeros((1, 2)), mass_matrix(config, coupling)[None])


def bending_arm(config):
    """Return a model whose coupling is its second angle."""
    return SimpleNamespace(
        mass_matrix=lambda pose: mass_matrix(config, pose[1]), gravity=np.zeros_like
    )


def held_against(config, loads, spring=0.0):
    """Return the angles of a joint that the running controller holds against `loads`.

    Each load is added to the command of its sample. The joint has a `spring` in N·m/rad.
    """
    controller = JointController(config.replace({"verify_stability": False}))
    controller.activate()
    # The first-order observer pauses while a joint and its reference both rest, so ours creeps.
    creep = np.array([[[1e-9 * _FAINT]], [[0.0]], [[0.0]]])
    controller.follow(Waypoints(config.joints, np.array([100.0]), *creep))
    step, zero = config.sample_time, np.zeros(1)
    sent, angles, angle, speed = [zero] * config.loop_delay, [], zero, zero
    for sample, load in enumerate(loads, start=1):
        angles.append(angle[0])
        sent.append(controller.step(sample * round(1e9 * step), angle) + _FAINT * load)
        gained = step * (sent.pop(0) - spring * angle) / config.gains.inertia
        angle, speed = angle + step * (speed + gained / 2), speed + gained
    assert controller.fault is None
    return np.array(angles) / _FAINT
