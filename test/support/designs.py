"""Small parameter sets for the tests of the stability test and the design tools."""

from types import SimpleNamespace

import numpy as np

from qdob_ros.control.law import ControlLaw
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.stability.poses import Coupling
from qdob_ros.trajectory.reference import Reference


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
    return SimpleNamespace(mass_matrix=lambda pose: mass_matrix(config, pose[1]))


def held_against(config, loads):
    """Return the angles of one rigid joint that the real control law holds against `loads`."""
    zero, step = np.zeros(1), config.sample_time
    law, reference = ControlLaw(config, zero, config.observer), Reference(zero, zero, zero)
    law.resume(reference, zero, zero, step)
    sent, angles, angle, speed = [zero] * config.loop_delay, [], zero, zero
    for load in loads:
        sent.append(law.step(reference, angle, -angle, step))
        gained = step * (sent.pop(0) + load) / config.gains.inertia
        angle, speed = angle + step * (speed + gained / 2), speed + gained
        angles.append(angle[0])
    return np.array(angles)
