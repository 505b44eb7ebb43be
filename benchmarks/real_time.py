"""The shipped tuning at 500 Hz on the wall clock, against the same run in lockstep.

    python benchmarks/real_time.py [--cycles N] [--delay N]

Run it on a quiet machine: if the rate that it prints is well below 500 Hz, the run says nothing.
It takes a little over two minutes.
"""

import argparse
import tempfile
from pathlib import Path

from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.standalone.trials import Trial, run_trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cycles", type=int, default=15, help="periods of the motion")
    parser.add_argument("--delay", type=int, default=1, help="of a command that is on time")
    arguments = parser.parse_args()
    config = load_config(shipped_file("yaskawa_microtech.yaml"))
    settings = {"lockstep": {"lockstep": True}, "real_time": {"delay": arguments.delay}}
    errors = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, simulator in settings.items():
            trial = Trial(name, config, arguments.cycles, simulator=simulator)
            (result,) = run_trials([trial], Path(folder))
            errors[name] = result.run.steady_rms
            print(f"{name}: steady error {1e3 * errors[name]:.3f} mrad RMS. {result.timing}")
            if result.run.fault:
                print(f"{name} ended in a fault: {result.run.fault}")
    ratio = errors["real_time"] / errors["lockstep"]
    print(f"Real time over lockstep at a delay of {config.loop_delay}: {ratio:.2f} (target: 3)")


if __name__ == "__main__":
    main()
