"""From parameters to a `JointController`, for both nodes."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from qdob_ros.control.joint_controller import JointController
from qdob_ros.parameters.config import ControllerConfig


def build_controller(config: ControllerConfig, worker: Executor | None = None) -> JointController:
    """Return the controller, with the model of the config's `urdf` if it has one."""
    if not config.urdf:
        return JointController(config, None, worker)
    from qdob_ros.robot.model import RobotModel  # Only this needs Pinocchio.

    return JointController(config, RobotModel(config.urdf, config.joints), worker)


@contextmanager
def reported_warnings(report: Callable[[str], None]) -> Iterator[None]:
    """Pass each distinct Python warning of a block that succeeds to `report`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        report(text)
