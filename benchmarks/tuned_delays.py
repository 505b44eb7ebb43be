"""Tunes the stand-in arm for each delay from 0 to 4, and simulates it beside a hand tuning.

    python benchmarks/tuned_delays.py [--plain]

The hand tuning is for the paper's law at two samples of delay. Like the paper's gains, it gets no
feedforward from the URDF, and neither does the tuned arm with --plain.
"""

import argparse
import time

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.poses import poses_to_test
from qdob_ros.design.tune import tune
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.closed_loop import simulate

HAND_GAINS = {
    "kp": (3.0, 3.0, 1.5, 0.25, 0.2, 0.05),
    "kd": (0.4, 0.5, 0.3, 0.02, 0.03, 0.004),
    "derivative_cutoff": (200.0, 200.0, 200.0, 400.0, 400.0, 400.0),
}


def hand_tuning():
    gains = {
        f"gains.joint{number}.{name}": value
        for name, values in HAND_GAINS.items()
        for number, value in enumerate(values, start=1)
    }
    return load_config(shipped_file("paper.yaml"), {**gains, "loop_delay": 2})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cycles", type=int, default=30)
    parser.add_argument("--plain", action="store_true", help="the paper's law, with no additions")
    arguments = parser.parse_args()
    start = load_config(shipped_file("paper.yaml" if arguments.plain else "yaskawa_microtech.yaml"))
    coupling = poses_to_test(start).coupling

    def error(config):
        run = simulate(config, END_EFFECTOR_MOTION, arguments.cycles)
        if run.fault:
            raise SystemExit(f"At a delay of {config.loop_delay}: {run.fault}")
        return 1e3 * run.steady_rms

    by_hand, tuned = error(hand_tuning()), {}
    print(f"by hand, delay 2: {by_hand:.3f} mrad RMS")
    for delay in range(5):
        began = time.process_time()
        config = tune(start.replace({"loop_delay": delay}), coupling).config
        seconds = time.process_time() - began
        tuned[delay] = error(config)
        print(f"tuned, delay {delay}: {tuned[delay]:.3f} mrad RMS, found in {seconds:.1f} s of CPU")
    return int(tuned[2] > by_hand)


if __name__ == "__main__":
    raise SystemExit(main())
