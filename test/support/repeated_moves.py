"""Two rigid joints with a ripple, which run the same moves again and again."""

import numpy as np
from support.rigid_joints import JOINTS, MAY_BE_BLOCKED, STEP, Bench, each_joint

from qdob_ros.robot.program import Goal

LEARNING = {
    "urdf": "bench",
    "initial_effort": "model",
    "feedforward.gravity": True,
    "feedforward.dynamics": True,
    "verify_stability": False,
    "qdob.learn_moves": True,
    "qdob.follow_period": True,
    "qdob.aperiodic_cutoff": 20.0,
    "qdob.separation_frequency": 0.5,
    "qdob.lead": 4,
    **MAY_BE_BLOCKED,
    **each_joint("model.{}.coulomb_friction", 0.05),
    "feedforward.friction": False,
}
HOME = np.zeros(2)
OUT_AND_BACK = Goal(HOME, 0.8, np.array([0.3, -0.3]))
ANOTHER = Goal(HOME, 0.8, np.array([-0.3, -0.2]))


class Cell(Bench):
    def __init__(self, changes=None):
        super().__init__(LEARNING | (changes or {}))
        self.push = 0.0
        self.outside = lambda _: self.push + 0.02 * np.sin(12 * self.position)
        self.store = self.controller.store
        self.run(0.5)

    def send(self, goal):
        self.controller.follow(goal.waypoints(JOINTS, self.position))

    def go(self, goal=OUT_AND_BACK, wait=0.4):
        """Run a move from the measured pose and wait. Return its RMS error in rad."""
        self.send(goal)
        errors = self.run(goal.time + wait)[: round(goal.time / STEP)]
        return np.sqrt(np.mean(errors**2))

    def learn(self, goal=OUT_AND_BACK, runs=5):
        """Return the errors of the first run and of the last."""
        errors = [self.go(goal) for _ in range(runs)]
        return errors[0], errors[-1]

    @property
    def last(self):
        return self.store.events[-1]
