"""Does the control law's work while no law runs, so that the measured latency is the true one.

Linux wakes a process that mostly sleeps at once, and makes one that computes wait for its turn.
"""

import numpy as np

from qdob_ros.control.joint_controller import JointController

_WITHOUT_EFFECTS = {"hardware": False, "verify_stability": False, "qdob.warm_start": ""}


class DryRun:
    """A second controller, which holds an arm that stands still. Its efforts go nowhere."""

    def __init__(self, controller: JointController) -> None:
        config, limits = controller.config, controller.setup.limits
        weighs = controller.setup.model is not None and not config.carries_own_weight
        changes = _WITHOUT_EFFECTS | {"initial_effort": "model" if weighs else "zero"}
        self.controller = JointController(config.replace(changes), controller.setup.model)
        self.controller.activate(checked=True)
        self._pose = np.clip(0.0, limits.lower, limits.upper)
        self._stamp_ns, self._step_ns = 0, round(1e9 * config.sample_time)
        self.step()

    def step(self) -> None:
        """Do the work of one sample."""
        self._stamp_ns += self._step_ns
        self.controller.step(self._stamp_ns, self._pose)
