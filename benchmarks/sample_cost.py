"""Compares the CPU time of a whole sample, `command` and `finish`, with that of another checkout.

    git worktree add ../released 219462c
    python benchmarks/sample_cost.py ../released

Each checkout runs each job in a process of its own. They take turns, so that both meet the same
machine.
"""

import argparse
import gc
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[1]
TURNS = 3
JOBS = {
    "periodic": ("yaskawa_microtech.yaml", "end_effector.yaml", 3, 0.0),
    "periodic, stamps jitter": ("yaskawa_microtech.yaml", "end_effector.yaml", 3, 0.2),
    "moves": ("yaskawa_microtech.yaml", "pick_and_place.yaml", 4, 0.0),
    "moves, with the additions": ("yaskawa_microtech.yaml", "pick_and_place.yaml", 4, 0.0),
    "at rest": ("yaskawa_microtech.yaml", None, 1, 0.0),
    "the paper's law": ("paper.yaml", "end_effector.yaml", 2, 0.0),
}
ADDITIONS = {
    "learn_model": True,
    "feedback.mass_matrix": True,
    "qdob.separation_frequency": 0.125,
    "verify_stability": False,
}


def time_job(name):
    """Return the mean time of `command` and of `finish` in s, in whichever checkout is imported."""
    from qdob_ros.control.parameter_file import load_config
    from qdob_ros.robot.program import load_program
    from qdob_ros.simulation.closed_loop import simulate

    file, motion, periods, jitter = JOBS[name]
    config = load_config(f"config/{file}")
    motion = motion and f"config/motions/{motion}"
    if "additions" in name:  # An earlier checkout runs without those that it lacks.
        config = config.replace({x: y for x, y in ADDITIONS.items() if x in config.parameters})
    if name.startswith("moves"):
        motion = load_program(motion, config.joints)
    times = {"command": [], "finish": []}

    def timed(method, durations):
        def call(*arguments):
            began = time.perf_counter()
            result = method(*arguments)
            durations.append(time.perf_counter() - began)
            return result

        return call

    def hook(now, scene):
        for half, durations in times.items() if now == 0 else ():
            setattr(scene.controller, half, timed(getattr(scene.controller, half), durations))

    gc.disable()  # As in the node.
    if fault := simulate(config, motion, periods, hook=hook, jitter=jitter).fault:
        raise SystemExit(fault)
    return [float(np.mean(durations[1:])) for durations in times.values()]


def time_in(checkout, name):
    output = subprocess.check_output(
        [sys.executable, __file__, str(checkout), "--job", name],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )
    return json.loads(output)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, metavar="CHECKOUT")
    parser.add_argument("--job", choices=JOBS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        print(json.dumps(time_job(arguments.job)))
        return
    print(f"{'mean µs: command + finish':26}{'here':>14}{'other':>14}  ratio")
    for name in JOBS:
        checkouts = HERE, arguments.other.resolve()
        turns = [[time_in(each, name) for each in checkouts] for _ in range(TURNS)]
        here, other = 1e6 * np.min(turns, axis=0)
        halves = "".join(f"{f'{each[0]:.1f} + {each[1]:.1f}':>14}" for each in (here, other))
        print(f"{name:26}{halves}  {here.sum() / other.sum():.2f}", flush=True)


if __name__ == "__main__":
    main()
