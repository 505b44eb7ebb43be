"""Does the corrector ever make an arm worse? It runs random servos with it and without it.

    python benchmarks/random_servos.py [--first SEED] [--count N]

Each has three joints, with a lag of up to 250 ms, a resonance from 6 Hz that is damped by 0.03 to
0.7, and perhaps a dead band and a sag. States come at 42 to 500 Hz, in counts of up to 1.5 mrad.
It makes six random moves, of which half have a trapezoid of speed, and then one of them there and
back six times. Errors are the true path errors, over those of the same run without the corrector.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.servos import Bench, Servos, random_goals


def ratios(seed):
    """Return each run's error over the uncorrected one."""
    goals = random_goals(seed, 7, trapezoids=True)
    goals = goals[:6] + [goals[6], replace(goals[6], pose=goals[5].pose)] * 6
    on, off = (Bench(Servos.drawn(seed), {"qdob.compensate": x}) for x in (True, False))
    return on.errors(goals) / off.errors(goals)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=200)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        table = np.array(list(pool.map(ratios, seeds)))
    ends, worst = table[:, -2:].max(axis=1), table.max(axis=1)
    for seed, row in zip(seeds, table, strict=True):
        if row[-2:].max() > 1.001 or row.max() > 1.5:
            print(f"seed {seed}: {' '.join(f'{each:.2f}' for each in row)}")
    print(f"last new move: median {np.median(table[:, 6]):.2f}, worst {table[:, 6].max():.2f}")
    print(f"last round:    median {np.median(ends):.2f}, worst {ends.max():.2f}")
    print(f"any run:       worst {worst.max():.2f}")
    return int(ends.max() > 1.001 or worst.max() > 1.5)


if __name__ == "__main__":
    raise SystemExit(main())
