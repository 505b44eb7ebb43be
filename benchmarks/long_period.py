"""The longest single call of `JointController` at a long period, against that at 4 s.

    python benchmarks/long_period.py

Six rigid joints run the shipped tuning through all that touches the QDOB's memory. The times are
the thread's own, and each covers the call and the samples just after it. A period may have at
most 200 000 samples, so 3600 s runs at 50 Hz, with the tuning slowed to match.
It takes about a minute.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gc
import time
from collections import defaultdict

import numpy as np

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.parameters.shipped import shipped_file

CASES = ((4.0, 0.002), (400.0, 0.002), (3600.0, 0.02))
"""Period and sample time, in s."""

ROUNDS = 5
"""Each call is made this often and the median is given, as the host can slow any one of them."""

AFTERMATH = 400
"""Samples after a call that count for it: more than the memory takes to catch up."""


def tuning(period, sample_time):
    without_model = {"urdf": "", "feedforward.gravity": False, "feedforward.dynamics": False}
    config = load_config(shipped_file("yaskawa_microtech.yaml"), without_model)
    slower = config.sample_time / sample_time
    powers = {"kp": 2, "kd": 1, "cutoff": 1}
    changes = {
        name: (np.array(value) * slower**power).tolist()
        for name, value in config.parameters.items()
        for ending, power in powers.items()
        if name.endswith(ending)
    }
    return config.replace(changes | {"qdob.period": period, "sample_time": sample_time})


class Arm:
    def __init__(self, config):
        self.config, self.controller = config, JointController(config)
        self.position, self.velocity, self.effort = np.zeros((3, len(config.joints)))
        self.stamp_ns = 0
        self.seconds = defaultdict(list)

    def plan(self, period):
        times = np.linspace(0, period, 41)
        angle = np.outer(2 * np.pi * times / period, np.ones_like(self.position))
        path = 0.1 * (1 - np.cos(angle)), 0.2 * np.pi / period * np.sin(angle)
        return self.controller.plan(Waypoints(self.config.joints, times, *path, None), True)

    def sample(self, answered=True):
        """Return how long the controller took, in s."""
        step = self.config.sample_time
        self.stamp_ns += round(step * 1e9)
        self.velocity = self.velocity + self.effort / self.config.gains.inertia * step
        self.position = self.position + self.velocity * step
        began = time.thread_time()
        if answered:
            self.effort = self.controller.step(self.stamp_ns, self.position)
        return time.thread_time() - began

    def time(self, name, call=lambda: None, *arguments):
        began = time.thread_time()
        call(*arguments)
        took = time.thread_time() - began
        self.seconds[name].append(max(took, *(self.sample() for _ in range(AFTERMATH))))
        assert name == "fault" or not self.controller.fault, self.controller.fault

    def run(self, duration):
        for _ in range(round(duration / self.config.sample_time)):
            self.sample()

    def lose_states(self):
        for _ in range(10):
            self.sample(answered=False)


def measure(period, sample_time):
    arm = Arm(tuning(period, sample_time))
    controller = arm.controller
    arm.time("activate or reset", controller.activate, True)
    for _ in range(ROUNDS):
        arm.time("start", controller.start, arm.plan(period))
        arm.run(1.0)
        # After the first round the memory is full, from the profile that was kept.
        if not controller.learned().entries[0].memory:
            arm.run(1.01 * period)
        arm.time("keep the profile", controller.learned)
        arm.time("plain samples")
        arm.time("lost states", arm.lose_states)
        memory, joints = controller.torque.tracking.periodic.memory, np.ones(6, dtype=bool)
        arm.time("unlearn a period", memory.unlearn, joints, round(memory.length))
        changed = controller.config.replace({"qdob.lead": 5 - controller.config.qdob.lead})
        arm.time("retune the filter", controller.take, controller.check_tuning(changed))
        arm.time("change the speed", controller.start, arm.plan(0.99 * period))
        arm.time("stop", controller.stop)
        arm.time("start", controller.start, arm.plan(period))
        arm.time("fault", controller.trip, "A test.")
        arm.time("activate or reset", controller.reset, True)
    return {name: np.median(seconds) for name, seconds in arm.seconds.items()}


def main():
    gc.disable()  # As in the node.
    short, *longer = (measure(*case) for case in CASES)
    print(f"{'':20}" + "".join(f"{period:>10g} s" for period, _ in CASES))
    for result in (short, *longer):
        result["the longest of all"] = max(result.values())
    for name, seconds in short.items():
        ratios = "".join(f"{result[name] / seconds:10.1f} ×" for result in longer)
        print(f"{name:20}{seconds * 1e3:9.2f} ms{ratios}")


if __name__ == "__main__":
    main()
