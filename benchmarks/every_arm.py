"""Takes each fixed-base arm of example-robot-data the whole way, on the realistic plant.

    python benchmarks/every_arm.py [ARM ...] [--gravity ours|arm ...] [--seed N] [--out DIR]

The way is `init`, five periods of its motion, `identify` and `tune`, with no option but the files.
Each arm then runs six periods with the compensation on. Errors are in µrad RMS.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from new_arms import LOOP_DELAY, OTHER_ARMS, POSES, commission, realistic

from qdob_ros.control.parameter_file import load_config
from qdob_ros.simulation.closed_loop import simulate

PERIODS = 6
ARMS = (*POSES, *OTHER_ARMS)
"""The package's others are variants of these, or have no true effort limits, or are no arm."""


def whole_way(case, root):
    """Return whether it went well, and a line on it."""
    try:
        arm = commission(case, root / case.name, with_motion=False)
    except RuntimeError as error:
        return False, f"{case.name}: {error}"
    config = load_config(arm.tuned, {"qdob.compensate": True})
    run = simulate(config, arm.motion, PERIODS, delay=LOOP_DELAY, plant=case.plant)
    first, last = 1e6 * run.cycle_rms[[0, -1]]
    unknown = [name for name, joint in arm.identified["joints"].items() if joint["problem"]]
    line = f"{case.name:38} {first:6.0f} {last:6.0f}  tune {arm.seconds['tune']:4.1f} s"
    line += f"  not measured: {', '.join(unknown)}" * bool(unknown)
    return not run.fault, line + f"  FAULT: {run.fault}" * bool(run.fault)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("arms", nargs="*", metavar="ARM", default=ARMS)
    parser.add_argument("--gravity", nargs="+", choices=("ours", "arm"), default=("ours", "arm"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, metavar="DIR", help="an empty folder for the files")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options, sound = parser.parse_args(), True
    cases = [realistic(arm, options.seed, each) for arm in options.arms for each in options.gravity]
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(options.jobs) as pool:
        for well, line in pool.map(partial(whole_way, root=options.out or Path(scratch)), cases):
            print(line, flush=True)
            sound &= well
    return int(not sound)


if __name__ == "__main__":
    raise SystemExit(main())
