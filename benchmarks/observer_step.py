"""Mean time of `Qdob.step`, against one product of a 6 × 4000 matrix with a vector."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np

from qdob_ros import Qdob, QdobParameters

ROUNDS = 40
CALLS = 3840
"""A whole number of the filter's blocks, so that each round has its share of the filtering."""

ARM_INERTIA = [0.008, 0.03, 0.02, 0.0005, 0.001, 0.0001]


def stepping(period, inertia):
    qdob = Qdob(QdobParameters(period=period, sample_time=0.002, inertia=inertia))
    outer, position = np.random.default_rng(0).normal(0, 1e-3, (2, len(inertia)))
    return qdob.step, (outer, position)


def main():
    rng = np.random.default_rng(0)
    cases = {
        "product": (np.matmul, (rng.normal(size=(6, 4000)), rng.normal(size=4000))),
        "step": stepping(4.0, ARM_INERTIA),
        "ten times the period": stepping(40.0, ARM_INERTIA),
        "ten times the joints": stepping(4.0, ARM_INERTIA * 10),
    }
    seconds = dict.fromkeys(cases, 0.0)
    for _ in range(ROUNDS):
        for name, (function, (first, second)) in cases.items():
            start = time.thread_time()
            for _ in range(CALLS):
                function(first, second)
            seconds[name] += time.thread_time() - start
    for name, total in seconds.items():
        baseline = "product" if name in ("product", "step") else "step"
        mean = total / (ROUNDS * CALLS) * 1e6
        print(f"{name:22}{mean:7.1f} µs {total / seconds[baseline]:6.2f} × {baseline}")


if __name__ == "__main__":
    main()
