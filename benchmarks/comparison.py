"""Compares the QDOB with PID, the DOB and iterative learning, each tuned for itself.

    python benchmarks/comparison.py [CASE ...] [--out DIR] [--aperiodic-share X] [--hour]

A CASE is the beginning of a name in `new_arms.cases`, such as `panda` or `flexible_link`. All of
them take about an hour of CPU time. `--out` keeps each case's files and figures, and a case whose
figures are there already is not run again. The status is 1 if the QDOB faults.

Each plant goes through `init`, five periods of its motion, `identify` and `tune`, with a loop delay
of two samples. It then runs 15 periods from cold. Errors are in µrad RMS over all joints, and
steady means periods 12 to 15. "Other work" is a minute of moves that never come again.

A baseline's sensitivity peak may be 2, or ours if that is higher, and its figures are the lowest
that its tuning has given. Torque noise is the worst joint's RMS command above 50 Hz, less the
feedforward, as a share of its effort limit. On the geared arms, the encoder's rounding alone gives
3.5 µrad.
"""

import argparse
import json
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import baselines
import numpy as np
from learned_model import other_work, tuned
from new_arms import LOOP_DELAY, cases, commission

from qdob_ros.control.parameter_file import load_config
from qdob_ros.design.wording import table
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.plants import FLEXIBLE, GEARED, REALISTIC, PlantChoice

PERIODS = 15
STEADY = slice(11, 15)
HOUR = 900  # periods of 4 s
SIXTHS = 6


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def running(arm):
    """Return the tuned file with μ = 1, and its motion."""
    config = load_config(arm.tuned, {"qdob.compensate": True})
    return config, load_motion(arm.motion, config.joints, RobotModel.of(config))


def after_other_work(case, config, folder):
    """Return `config` with what a minute of moves that never come again has taught."""
    warm = config.replace({"qdob.warm_start": str(folder / "learned.npz")})
    Path(warm.qdob.warm_start).unlink(missing_ok=True)
    _, controller = other_work(warm, tuned(case, folder.parent)[1], case.plant)
    controller.file.save(controller.learned(complete=True))
    return warm


def identification_errors(case, arm, folder):
    """Return the worst relative error of what `identify` found, or None where it found nothing."""
    config, choice = load_config(arm.measured), PlantChoice.parse(case.plant)
    joints = arm.identified["joints"].values()

    def worst(found, true):
        errors = np.abs(np.array(found, dtype=float) / true - 1)
        return float(errors.max()) if len(errors) and np.isfinite(errors).all() else None

    inertia = [None if joint["problem"] else joint["inertia"]["value"] for joint in joints]
    friction = [joint["coulomb_friction"]["value"] for joint in joints]
    if choice.name == FLEXIBLE:
        found = [each["frequency"]["value"] for joint in joints for each in joint["resonances"]]
        resonance = worst(found[:1], math.tau * choice.settings["resonance"])
        return {
            "inertia": worst(inertia, 1.4),
            "friction": worst(friction, 2.0),
            "resonance": resonance,
        }
    if choice.name == REALISTIC:  # Its friction and its links have no single true value.
        return {}
    true, links = choice.mechanics(case.urdf, config.joints), RobotModel(case.urdf, config.joints)
    poses = load_motion(folder / "identification.yaml", config.joints, links).positions[::20]
    diagonal = np.mean([np.diag(links.mass_matrix(pose)) for pose in poses], axis=0)
    weight = true.mass_scale * np.mean([np.abs(links.gravity(pose)) for pose in poses], axis=0)
    return {
        "inertia": worst(inertia, true.mass_scale * diagonal + true.rotor_inertia),
        "friction": worst(friction, true.coulomb_friction + true.friction_by_weight * weight),
    }


def measure(case, root, tune_options, kinds, hour):
    """Return each law's error in rad for each period, and its worst noise over the effort limit."""
    folder = root / case.name
    if (kept := folder / "figures.json").exists():
        return json.loads(kept.read_text("utf-8"))
    for name in ("arm", "controllers", "identification"):  # from a run that was cut short
        (folder / f"{name}.yaml").unlink(missing_ok=True)
    arm = commission(case, folder, *tune_options)
    config, motion = running(arm)

    def law(period_rms, noise):
        return {"rms": list(period_rms), "noise": max(noise / config.limits.effort)}

    run = simulate(config, motion, PERIODS, delay=LOOP_DELAY, plant=case.plant)
    laws = {"qdob": law(run.cycle_rms, baselines.torque_noise(run.effort, config, motion))}
    later = None
    if case.plant.startswith((GEARED, REALISTIC)):
        warm = after_other_work(case, config, folder)
        later = simulate(warm, motion, 1, delay=LOOP_DELAY, plant=case.plant).cycle_rms[0]
    for kind in kinds:
        best = baselines.tuned(kind, config, motion, case.encoder_counts, arm.peak, case.plant)
        name = kind + " through M" * best.through_mass
        laws[name] = law(*baselines.run(best, config, motion, case.plant, PERIODS))
    figures = {"laws": laws, "fault": run.fault, "seconds": arm.seconds, "peak": arm.peak}
    figures["later"] = later
    figures["identified"] = identification_errors(case, arm, folder)
    if hour:
        run = simulate(config, motion, HOUR, delay=LOOP_DELAY, plant=case.plant)
        settled = np.array_split(run.cycle_rms[PERIODS:], SIXTHS)
        figures |= {"hour": [rms(each) for each in settled], "fault": run.fault}
    kept.write_text(json.dumps(figures), "utf-8")
    return figures


def report(case, figures):
    rows = [(case.name, "period 1", "5", "6", "15", "12 to 15", "noise, % of the limit")]
    for name, law in figures["laws"].items():
        errors = [*(law["rms"][period - 1] for period in (1, 5, 6, 15)), rms(law["rms"][STEADY])]
        rows.append((name, *(f"{1e6 * x:.3g}" for x in errors), f"{100 * law['noise']:.3f}"))
    seconds = ", ".join(f"{name} {time:.0f} s" for name, time in figures["seconds"].items())
    rounding = 1e6 * math.tau / case.encoder_counts / math.sqrt(12)
    lines = [*table(rows), f"µrad RMS. The encoder's rounding is {rounding:.2g}. CPU: {seconds}."]
    errors = (
        f"{name} {'not for every joint' if error is None else f'{100 * error:.1f} %'}"
        for name, error in figures["identified"].items()
    )
    lines += [f"The worst errors of identify: {', '.join(errors)}."] * bool(figures["identified"])
    if figures["later"]:
        lines.append(f"Period 1 after a minute of other work: {1e6 * figures['later']:.3g}")
    if "hour" in figures:
        lines.append(f"An hour, in sixths: {', '.join(f'{1e6 * x:.3g}' for x in figures['hour'])}")
    return "\n".join(lines + [f"FAULT: {figures['fault']}"] * bool(figures["fault"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="CASE", default=[""])
    parser.add_argument("--out", type=Path, metavar="DIR")
    parser.add_argument("--aperiodic-share", metavar="X", help="for `qdob tune`")
    parser.add_argument("--baselines", nargs="*", choices=baselines.KINDS, default=baselines.KINDS)
    parser.add_argument("--hour", action="store_true", help="also run the QDOB for an hour")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    arguments = parser.parse_args()
    chosen = [case for name, case in cases().items() if name.startswith(tuple(arguments.names))]
    if not chosen:
        parser.error(f"The cases are {', '.join(cases())}.")
    share, faults = arguments.aperiodic_share, 0
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(arguments.jobs) as pool:
        work = partial(
            measure,
            root=arguments.out or Path(scratch),
            tune_options=("--aperiodic-share", share) if share else (),
            kinds=arguments.baselines,
            hour=arguments.hour,
        )
        for case, figures in zip(chosen, pool.map(work, chosen), strict=True):
            print(report(case, figures), end="\n\n", flush=True)
            faults += bool(figures["fault"])
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
