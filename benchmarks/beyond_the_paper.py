"""The additions to the paper's law, beside the DOB and the plain QDOB, on a simulated arm.

    python benchmarks/beyond_the_paper.py [--ur5]

The DOB has the same PD gains and model feedforward as the full controller. The plain
QDOB is the paper's law, with the gains that `qdob tune` finds for it.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import scenarios
from new_arms import qdob
from second_arm import commission

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION

SWITCHES = (
    "feedforward.gravity",
    "feedforward.dynamics",
    "qdob.learn_only_recurring",
    "qdob.follow_period",
)
PAPERS_LAW = dict.fromkeys(SWITCHES, False) | {
    "qdob.aperiodic_cutoff": 0.0,
    "qdob.lead": 0,
    "initial_effort": "zero",
}

UR5_TORQUE_SCALE = 25.0
"""About the ratio of the two shoulders' gravity torques."""

ROWS = {
    "first": "first period, cold",
    "steady": "steady",
    "warm": "first period after blending in, warm",
    "slowed": "fourth period after slowing by 10 %",
    "matched": "cam at the set period",
    "offset": "cam 2 % off",
    "drift": "cam drifting by 1 % in 50 periods",
    "untracked": "cam 2 % off, with tracking turned off",
    "payload_peak": "payload step: peak",
    "payload_before": "the period before the step",
    "payload_after": "the sixth period after it",
    "push": "push: peak",
    "echo": "later peaks",
}


def cam(cell):
    tracks = cell.config.observer == "qdob" and cell.config.qdob.follow_period
    tracking = cell.having({"qdob.track_period": tracks})
    errors = {
        "matched": scenarios.outside(tracking),
        "offset": scenarios.outside(tracking, offset=0.02),
        "drift": scenarios.outside(tracking, drift=0.01),
    }
    if tracks:
        errors["untracked"] = scenarios.outside(cell.having({"qdob.follow_period": False}), 0.02)
    return errors


def measured(scenario, cell):
    try:
        return scenario(cell)
    except RuntimeError as fault:
        print(f"{scenario.__name__}, {cell.config.observer}: {fault}", flush=True)
        return {}


def controllers(full, folder):
    start, tuned = folder / "plain-untuned.yaml", folder / "plain.yaml"
    start.write_text(dump_config(full.config.replace(PAPERS_LAW)), encoding="utf-8")
    qdob("tune", start, "--motion", full.motion_file, "--out", tuned)
    return {
        "DOB": full.having({"observer": "dob", "qdob.follow_period": False}),
        "plain QDOB": replace(full, config=load_config(tuned)),
        "with the additions": full,
    }


def full_controller(ur5, folder):
    if not ur5:
        config = load_config(shipped_file("yaskawa_microtech.yaml"))
        return scenarios.Cell(config, END_EFFECTOR_MOTION)
    arm = commission(folder)
    config = load_config(arm.config, dict.fromkeys(SWITCHES, True))
    return scenarios.Cell(config, arm.motion, UR5_TORQUE_SCALE)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ur5", action="store_true", help="the UR5, not the stand-in arm")
    cases = scenarios.cold_and_warm, scenarios.slowed, cam, scenarios.payload, scenarios.push
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        folder = Path(scratch)
        cells = controllers(full_controller(parser.parse_args().ur5, folder), folder)
        jobs = [[pool.submit(measured, case, cell) for case in cases] for cell in cells.values()]
        columns = [dict(item for job in each for item in job.result().items()) for each in jobs]
    print(f"| mrad | {' | '.join(cells)} |\n|---|---|---|---|")
    for key, label in ROWS.items():
        values = (f"{errors[key] * 1e3:.3g}" if key in errors else "" for errors in columns)
        print(f"| {label} | {' | '.join(values)} |")


if __name__ == "__main__":
    main()
