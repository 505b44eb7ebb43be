"""Odd input ends in a result or in a `QdobError`. `benchmarks/fuzz.py` looks for more of it."""

import json
from contextlib import suppress

import numpy as np
import pytest
from support.example_runs import PARAMETERS

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Event, Signal
from qdob_ros.analysis.logs.repair import Context, repaired_log
from qdob_ros.analysis.report import wording
from qdob_ros.analysis.report.plots import Plots
from qdob_ros.cli.analyze_data import run_data
from qdob_ros.errors import QdobError

ODD_VALUES = (0, -1, 1e-11, 1e11, np.nan, "x", None, True, [], [1.0], [[1], "x"], {"a": 1})


def odd_log(seed):
    """Return a log of any length, whose signals, parameters and events need not fit together."""
    random = np.random.default_rng(seed)
    count = int(random.choice([8, 9, 17, 25, 60, 300, 1500]))
    time = np.cumsum(random.choice([1, 1, 1, 1, 1.3, 2, 30][: random.integers(1, 8)], count))
    time = time * random.choice([1e-6, 0.002, 0.05, 5.0])

    def pick(options):
        return options[random.integers(len(options))]

    def signal():
        phase = np.arange(count) * pick([0.01, 0.1, 0.5, np.pi / 4, 3.0])
        shapes = (
            0 * phase,
            1 + 0 * phase,
            phase,
            np.sin(phase),
            np.sign(np.sin(phase)),
            np.sin(phase).clip(-0.5, 0.5),
            np.sin(phase) * np.exp(phase / phase[-1] * pick([-9, 9])),
            random.normal(size=count),
            1.0 * (np.arange(count) == count // 2),
        )
        return np.column_stack([pick(shapes) * pick([1e-30, 1e-3, 1, 1, 1e90]) for _ in range(2)])

    roles = pick([["position"], ["error"], *[["reference", "error", "effort"]] * 4])
    signals = {role: signal() for role in roles}
    if "effort" in signals and random.random() < 0.3:
        signals["effort"][random.integers(count) :] = pick([np.nan, np.inf, 1e300])
    parameters = {
        k: pick(ODD_VALUES) if random.random() < 0.1 else x for k, x in PARAMETERS.items()
    }
    texts = ("joint1 is in a growing oscillation at 0 Hz", "x")
    events = [
        Event(pick([0, *time]), pick(["fault", "parameter", "move"]), pick(texts), ("1",))
        for _ in range(pick([0, 0, 1, 5]))
    ]
    extra = (Signal(time, signal()), Signal(time, signal()[:, :1]))
    context = Context(pick([{}, parameters, parameters]), pick([(), ("joint2",)]), events, *extra)
    return repaired_log("odd", ("joint1", "joint2"), time, signals, [], context)


@pytest.mark.filterwarnings("error")
def test_any_log_gets_a_report_that_can_be_written_or_a_reason():
    reported = 0
    for seed in range(150):
        with suppress(QdobError):
            run = examine(odd_log(seed))
            assert wording.headline(run) and wording.summary(run), seed
            assert all(wording.changes_text(each) or each.advice for each in run.findings)
            assert json.dumps(Plots(run).data(), allow_nan=False) and run_data(run)["rms"] >= 0
            reported += 1
    assert reported > 100
