"""`qdob demo`: the QDOB against the DOB on the simulated arm, each node in a process of its own."""

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.report.files import unused_folder, write_report
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.steady_state import FEWEST_PERIODS
from qdob_ros.cli.outcome import Outcome
from qdob_ros.control.parameter_file import load_controller_config, read_parameters
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.parameters.shipped import CORRECTOR_CONFIG, DEFAULT_CONFIG
from qdob_ros.robot.program import PICK_AND_PLACE
from qdob_ros.simulation.plants import SERVO_PLANTS
from qdob_ros.standalone.messages import ensure_messages

_MOST_PERIODS = 1000  # 2 million samples for each arm, whose bags then take about 5 GB
_DOB_CUTOFF = 50.0  # rad/s; the paper's
_HARMONICS = 9  # those that the paper compares


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add(
        "--cycles",
        type=int,
        default=12,
        metavar="N",
        help="periods of 4 s, or rounds of a program (default: 12)",
    )
    add(
        "--program",
        nargs="?",
        const=PICK_AND_PLACE,
        metavar="FILE",
        help="show how moves are learned, without ROS (default: pick_and_place.yaml)",
    )
    add(
        "--plant",
        choices=SERVO_PLANTS,
        help="show the corrector on an arm that takes only positions, without ROS",
    )
    add("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")


def run(arguments: argparse.Namespace) -> Outcome:
    """Run both observers in lockstep, and compare them. A fault is a negative verdict."""
    periods = arguments.cycles
    if not FEWEST_PERIODS <= periods <= _MOST_PERIODS:
        raise ParameterError(
            f"--cycles is {periods}, but must be from {FEWEST_PERIODS} to {_MOST_PERIODS}."
        )
    if arguments.plant:
        from qdob_ros.cli.simulate_corrector import show_corrector

        corrector = CorrectorConfig(read_parameters(CORRECTOR_CONFIG))
        return show_corrector(corrector, arguments.program, periods, arguments.plant, arguments.out)
    config = load_controller_config(DEFAULT_CONFIG)
    if arguments.program:
        from qdob_ros.cli.program_demo import show_program  # Only this needs MuJoCo here.

        return show_program(config, arguments.program, periods, arguments.out)
    ensure_messages()
    # These come only now, so that a missing ROS 2 is named before any other missing part.
    from qdob_ros.robot.model import RobotModel
    from qdob_ros.standalone.trials import Trial, run_trials

    trials = [
        Trial("qdob", config, periods),
        Trial("dob", config.replace({"observer": "dob", "dob.cutoff": _DOB_CUTOFF}), periods),
    ]
    folder = unused_folder(arguments.out, arguments.out / "run")
    print("Running two simulated arms over ROS 2, one for each observer.", file=sys.stderr)
    total = len(trials) * periods
    with tqdm(total=total, unit="period", mininterval=1.0) as bar:
        records = run_trials(trials, folder, bar.update)
        bar.update(total - bar.n)

    period, model = config.qdob.period, RobotModel(config.urdf, config.joints)
    settling_time = (periods - max(FEWEST_PERIODS, periods // 3)) * period
    qdob, dob = (examine(r.log, period, r.start + settling_time, model=model) for r in records)
    report = write_report({"QDOB": qdob, "DOB": dob}, folder)

    runs = {trial.name: record.run for trial, record in zip(trials, records, strict=True)}
    faults = [f"The {name} run ended in a fault: {r.fault}" for name, r in runs.items() if r.fault]
    lines = [
        f"Simulated six-axis arm, {periods} periods of {period:g} s, "
        f"loop delay {config.loop_delay} samples",
        f"The DOB has the QDOB's PD gains and feedforward, and the paper's cutoff of "
        f"{_DOB_CUTOFF:g} rad/s.",
        "It is not tuned for itself, which would make its error smaller.",
        "",
        f"{'':34}{'QDOB':>10}{'DOB':>10}{'DOB/QDOB':>10}",
        _row("first period, mrad RMS", *(1e3 * r.cycle_rms[0] for r in runs.values())),
        _row("steady, mrad RMS", *(1e3 * r.steady_rms for r in runs.values())),
        *_harmonic_rows(qdob.analysis, dob.analysis),
        "",
        *faults,
        f"Picture: {folder / 'comparison.png'}",
        f"Report:  {report}",
        f"Bags:    {', '.join(str(folder / name / 'report' / 'bag') for name in runs)}",
    ]
    data = {
        name: {"cycle_rms": r.cycle_rms, "steady_rms": r.steady_rms, "fault": r.fault}
        for name, r in runs.items()
    }
    return Outcome("\n".join(lines), {**data, "report": report.resolve()}, positive=not faults)


def _harmonic_rows(qdob: Analysis, dob: Analysis) -> list[str]:
    if not (qdob.period and dob.period):
        return []
    rows = []
    for kind, unit in (("position", "µm"), ("orientation", "µrad")):
        ours, theirs = (
            1e6 * getattr(analysis.end_effector, f"{kind}_harmonics")[:_HARMONICS]
            for analysis in (qdob, dob)
        )
        rows += [_row(f"tool {kind} 1–{_HARMONICS}, {unit}", ours.sum(), theirs.sum())]
        rows[-1] += f"   lower at {(ours < theirs).sum()} of {_HARMONICS} harmonics"
    return rows


def _row(label: str, qdob: float, dob: float) -> str:
    return f"{label:34}{qdob:10.3f}{dob:10.3f}{dob / qdob:10.2f}"
