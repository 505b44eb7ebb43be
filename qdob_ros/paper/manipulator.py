"""The paper's manipulator experiment, on the stand-in arm."""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.analysis.end_effector import EndEffector, end_effector_errors
from qdob_ros.analysis.spectrum import fold, whole_periods
from qdob_ros.control.parameter_file import load_controller_config
from qdob_ros.paper.claims import Claim, listed
from qdob_ros.paper.sweep import Progress
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, load_motion
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.run import Run

_PUBLISHED_SEPARATION = 2.0  # rad/s; the ρ that the paper prints for its arm


@dataclass(frozen=True)
class Manipulator:
    """The runs and their steady end-effector errors, by observer: "qdob" and "dob"."""

    model: RobotModel
    runs: dict[str, Run]
    errors: dict[str, EndEffector]


def run_manipulator(progress: Progress, periods: int = 45, settling: float = 30.0) -> Manipulator:
    """Run `paper.yaml` with each observer, and analyse the whole periods after `settling` s."""
    config = load_controller_config(shipped_file("paper.yaml"))
    model = RobotModel(STAND_IN_URDF, config.joints)
    motion = load_motion(END_EFFECTOR_MOTION, config.joints, model)
    share = config.sample_time / (2 * periods * float(motion.times[-1]))

    def count(*_: object) -> None:
        progress(share)

    runs, errors = {}, {}
    for observer in ("qdob", "dob"):
        run = simulate(config.replace({"observer": observer}), motion, periods, hook=count)
        steady = whole_periods(run.time[-1] - settling, run.period, config.sample_time)
        reference, error = (
            fold(run.time, values, settling, run.period, steady, config.sample_time)
            for values in (run.reference, run.error)
        )
        runs[observer] = run
        errors[observer] = end_effector_errors(
            model, reference, error, (run.time, run.reference, run.error)
        )
    return Manipulator(model, runs, errors)


def manipulator_claims(result: Manipulator) -> list[Claim]:
    """Return the claims of the paper's section on manipulator control."""
    ours, theirs = result.runs["qdob"], result.runs["dob"]
    faults = [f"{name}: {run.fault}" for name, run in result.runs.items() if run.fault]
    qdob, dob = result.errors["qdob"], result.errors["dob"]
    ratios = {
        "position": dob.position_harmonics[:9] / qdob.position_harmonics[:9],
        "orientation": dob.orientation_harmonics[:9] / qdob.orientation_harmonics[:9],
    }
    # The paper reads its four periods from plots, where a tenth of the first error hardly shows.
    needed, overtakes = (
        _periods_until_below(ours, level) for level in (ours.cycle_rms[0] / 10, theirs.steady_rms)
    )
    bound = math.pi / ours.period
    return [
        Claim(
            "manipulator_tracks",
            "With the paper's gains and no loop delay, the arm follows the motion.",
            "; ".join(faults)
            or f"steady joint error {1e3 * ours.steady_rms:.3g} mrad RMS with the QDOB and "
            f"{1e3 * theirs.steady_rms:.3g} with the DOB, "
            f"{theirs.steady_rms / ours.steady_rms:.0f} times as much",
            ours.steady_rms * 1e3,
            not faults and ours.steady_rms < theirs.steady_rms,
            own_check=True,
        ),
        *(
            Claim(
                f"manipulator_{name}",
                f"Harmonics 1 to 9 of the {name} error are lower with the QDOB than with the DOB.",
                f"{ratio.min():.3g} to {ratio.max():.0f} times lower",
                ratio.min(),
                bool(ratio.min() > 1),
            )
            for name, ratio in ratios.items()
        ),
        Claim(
            "manipulator_settles",
            "The QDOB needs almost four periods to take effect (we allow three to five).",
            f"its error is a tenth of the first period's after {needed} periods, but below the "
            f"DOB's only after {overtakes}: "
            f"{listed(f'{1e3 * rms:.3g}' for rms in ours.cycle_rms[:9])} mrad RMS",
            needed,
            3 <= needed <= 5,
        ),
        Claim(
            "manipulator_separation",
            "The arm ran with ρ = 2 rad/s, a value within the paper's range.",
            f"ρ must be below π/L = {bound:.3f} rad/s; the tangent wraps, so 2 acts as "
            f"{_PUBLISHED_SEPARATION % (2 * bound):.4f}, which is what we run",
            _PUBLISHED_SEPARATION % (2 * bound),
            bound > _PUBLISHED_SEPARATION,
        ),
    ]


def _periods_until_below(run: Run, level: float) -> int:
    above = np.flatnonzero(run.cycle_rms >= level)
    return int(above[-1]) + 1 if len(above) else 0
