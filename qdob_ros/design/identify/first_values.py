"""Fits the learned model to the run, so that the controller's first move already gains."""

from collections import deque

from qdob_ros.learned.estimator import Estimate, Estimator
from qdob_ros.learned.from_log import Recording, learn, windows
from qdob_ros.learned.terms import Terms
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.trajectory.plan import Setup

_PASSES = 3  # over the run; each begins with the ripple that the one before has found


def first_values(config: ControllerConfig, recording: Recording) -> dict[str, list[float] | str]:
    """Return `model.JOINT.learned` for a `config` that has all else that was measured.

    There are none for an arm with a resonance. The sweep is made to set that ringing, and a rigid
    model would take the ringing for friction and ripple.
    """
    names: dict[str, list[float] | str] = {f"model.{x}.learned": "" for x in config.joints}
    if any(map(len, config.model.resonances)):
        return names
    bare = config.replace(names)
    terms = Terms(Setup(bare, RobotModel.of(bare)))
    every, estimate = [window for _, window in windows(terms, recording)], Estimate.first(terms)
    for _ in range(_PASSES):
        estimator = Estimator(terms, estimate)
        for window in every:
            learn(estimator, window)
        deque(estimator.confirm(), 0)
        estimate = estimate._replace(ripple=estimator.confirmed.ripple)
    rows = estimator.model(estimator.confirmed).knowledge.tolist()
    return {name: [float(f"{x:.4g}") for x in row] for name, row in zip(names, rows, strict=True)}
