"""What the delay line's lead buys on the simulated arm, and what a predictor would.

The predictors are not part of the package. They are put in here, in front of the control law.
"""

from collections import deque
from unittest import mock

import numpy as np

from qdob_ros.control.law import ControlLaw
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


def predicting_law(samples, with_model):
    """Return a law that acts on the error expected `samples` later.

    The line through the last two errors is extended. `with_model` adds what the commands on
    their way will do to a rigid joint.
    """

    class PredictingLaw(ControlLaw):
        # A command's weight is how long its change of velocity acts that the line has not seen.
        weights = np.append(np.arange(samples) + 0.5, samples / 2)

        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.last_error, self.pending = None, deque(maxlen=samples + 1)
            self.plain_pd, self._pd.step = self._pd.step, self.pd_step
            self.plain_observers, self.observers.step = self.observers.step, self.observers_step

        def pd_step(self, error, elapsed):
            change = samples * (error - (error if self.last_error is None else self.last_error))
            inertia = self._config.gains.inertia
            for weight, surplus in zip(self.weights, self.pending, strict=False):
                change = change - with_model * weight * elapsed**2 * surplus / inertia
            self.last_error, self.change = error, change
            return self.plain_pd(error + change, elapsed)

        def observers_step(self, effort, position, error, elapsed):
            change, observers, feedforward = self.change, self.observers, self._feedforward
            effort = self.plain_observers(effort, position - change, error + change, elapsed)
            feedback = feedforward.remove_from(effort + feedforward.model_effort)
            self.pending.appendleft(feedback + observers.learned + observers.aperiodic)
            return effort

    return PredictingLaw


def outcome(config, delay, law=ControlLaw):
    with mock.patch("qdob_ros.control.joint_controller.ControlLaw", law):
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
            *(outcome(config, delay, predicting_law(assumed, model)) for model in (False, True)),
        ]
        print(f"| `{name}` | {assumed} | {delay} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
