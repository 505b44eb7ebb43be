"""What the delay line's lead buys on the simulated arm, and what a predictor would.

The predictors are not part of the package. They are put in here, in front of the control law.
"""

from collections import deque
from unittest import mock

import numpy as np

from qdob_ros.control.feedback import Feedback
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.closed_loop import simulate

PERIODS = 30
CASES = [
    ("paper.yaml", 1, 1),
    ("paper.yaml", 2, 2),
    ("paper.yaml", 2, 1),
    ("paper.yaml", 2, 3),
    ("yaskawa_microtech.yaml", 2, 2),
]
"""The tuning, the delay that a predictor assumes, and the loop's true delay."""


def predicting(samples, with_model):
    """Return a feedback that acts on the error expected `samples` later.

    The line through the last two errors is extended. `with_model` adds what the commands on
    their way will do to a rigid joint.
    """

    class PredictingFeedback(Feedback):
        # A command's weight is how long its change of velocity acts that the line has not seen.
        weights = np.append(np.arange(samples) + 0.5, samples / 2)

        def __init__(self, config, state):
            super().__init__(config, state)
            self.last_error, self.pending = state.error, deque(maxlen=samples + 1)

        def step(self, error, position, reference, elapsed):
            change, self.last_error = samples * (error - self.last_error), error
            for weight, surplus in zip(self.weights, self.pending, strict=False):
                change = change - with_model * weight * elapsed**2 * surplus / self._gains.inertia
            effort = super().step(error + change, position - change, reference, elapsed)
            inertial = 0.0 if self.inertial is None else self.inertial
            self.pending.appendleft(effort - inertial + self.aperiodic)
            return effort

    return PredictingFeedback


def outcome(config, delay, feedback=Feedback):
    with mock.patch("qdob_ros.control.law.Feedback", feedback):
        run = simulate(config, END_EFFECTOR_MOTION, PERIODS, delay=delay)
    return "diverges" if run.fault else f"{run.steady_rms * 1e3:.3f}"


def main():
    print(f"Steady error in mrad RMS, over the last third of {PERIODS} periods")
    print("| tuning | assumed delay | true delay | as it is | no lead | line | model |")
    print("|---|---|---|---|---|---|---|")
    for name, assumed, delay in CASES:
        config = load_config(shipped_file(name), {"loop_delay": assumed, "verify_stability": False})
        cells = [
            outcome(config, delay),
            outcome(config.replace({"qdob.lead": 0}), delay) if config["qdob.lead"] else "",
            *(outcome(config, delay, predicting(assumed, model)) for model in (False, True)),
        ]
        print(f"| `{name}` | {assumed} | {delay} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
