"""The plants of docs/simulation.md, each taken through `init`, a run, `identify` and `tune`.

Only the `qdob` command touches the parameter files, and it never sees a plant's true values.
"""

import contextlib
import importlib.metadata
import io
import json
import time
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from qdob_ros.cli.main import main as qdob_main
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.flexible import FLEXIBLE_MOTION, FLEXIBLE_URDF

LOOP_DELAY = 2
SEEDS = (1, 2, 3)

POSES = {
    "ur5_robot": (0.0, -0.8, 1.2, -1.8, -1.5, 0.0),
    "panda": (0.0, 0.3, 0.0, -1.8, 0.0, 1.8, 0.6),
    "z1": (0.0, 1.8, -1.4, 0.0, 0.0, 0.0),
    "kinova": (0.0, 2.0, 2.6, 0.0, 3.1, 0.0),
}
"""Where the motion starts, in rad. Each shoulder there carries over half its greatest load."""

OTHER_ARMS = ("ur3_robot", "ur10_robot", "xarm7", "so100", "so101", "talos_left_arm", "TwoDofs")
"""The package's other arms. They move about the pose that `qdob init` chooses."""


@dataclass(frozen=True)
class Case:
    """A plant, and what its user knows of it."""

    name: str
    urdf: str
    plant: str
    encoder_counts: int
    drive: str = "geared"
    gravity: str = "ours"
    sample_time: float = 0.002

    motion: str | tuple[float, ...] = END_EFFECTOR_MOTION
    """A motion file, or the pose from which the geared plant's motion starts; () for `init`'s."""


@dataclass(frozen=True)
class Commissioned:
    """The files of one case, what `identify` printed, and the CPU time of each command in s."""

    measured: Path
    tuned: Path
    motion: str | Path
    identified: dict
    seconds: dict[str, float]

    peak: float
    """The tuned loop's highest sensitivity peak, which the baselines may have too."""


def example_urdf(name):
    """Return the path of a URDF in the example-robot-data package."""
    files = importlib.metadata.files("example-robot-data")
    return str(next(file for file in files if file.name == f"{name}.urdf").locate().resolve())


def geared(arm, seed=1, gravity="ours"):
    name = f"{arm.removesuffix('_robot')}{'_own_weight' * (gravity == 'arm')}_{seed}"
    plant = f"geared:seed={seed}"
    return Case(name, example_urdf(arm), plant, 2**19, gravity=gravity, motion=POSES.get(arm, ()))


def realistic(arm, seed=1, gravity="ours"):
    case = geared(arm, seed, gravity)
    return replace(case, name=f"realistic_{case.name}", plant=f"realistic:seed={seed}")


def flexible(resonance, encoder, seed=1):
    plant = f"flexible:resonance={resonance:g},encoder={encoder},seed={seed}"
    counts = 2**17 * (100 if encoder == "motor" else 1)
    name = f"flexible_{encoder}_{resonance:g}"
    return Case(name, FLEXIBLE_URDF, plant, counts, sample_time=0.001, motion=FLEXIBLE_MOTION)


def stand_in(restless_seed=None):
    name = f"restless_{restless_seed}" if restless_seed else "stand_in"
    plant = f"restless:seed={restless_seed}" if restless_seed else "rigid"
    return Case(name, STAND_IN_URDF, plant, 500_000, drive="direct")


def cases():
    """Return every case, by its name."""
    arms = [(arm, "ours") for arm in POSES] + [("ur5_robot", "arm"), ("panda", "arm")]
    every = [geared(arm, seed, gravity) for arm, gravity in arms for seed in SEEDS]
    every += [flexible(hertz, encoder) for encoder in ("motor", "link") for hertz in (12, 20, 30)]
    every += [stand_in(seed) for seed in (None, *SEEDS)]
    every += [realistic(arm, seed) for arm in POSES for seed in SEEDS]
    return {case.name: case for case in every}


def qdob(*words, worst_status=0):
    """Run a subcommand, and return its JSON."""
    output, progress = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(progress):
        status = qdob_main([*map(str, words), "--json"])
    if status > worst_status:
        command = " ".join(map(str, words))
        raise RuntimeError(f"qdob {command}: {progress.getvalue()}{output.getvalue()[-1500:]}")
    return json.loads(output.getvalue())


def write_motion(path, joints, pose):
    """Write the geared plant's motion: joint n moves by 0.2·(1 − cos kωt), with k = 1 + n mod 2."""
    curves = {
        joint: {"offset": round(start + 0.2, 6), "cos": [0.0] * (index % 2) + [-0.2]}
        for index, (joint, start) in enumerate(zip(joints, pose, strict=True))
    }
    path.write_text(yaml.safe_dump({"format": 1, "period": 4.0, "joints": curves}), "utf-8")
    return path


def measure(case, folder):
    """Run `init`, five periods of its motion and `identify`. Return that one's JSON and time."""
    first, log = folder / "arm.yaml", folder / "run.csv"
    arm = "--drive", case.drive, "--gravity", case.gravity, "--sample-time", case.sample_time
    qdob("init", case.urdf, *arm, "--out", folder)
    run = "--motion", folder / "identification.yaml", "--cycles", 5, "--log", log
    qdob("simulate", first, "--plant", case.plant, "--delay", LOOP_DELAY, *run)
    began = time.process_time()
    # A joint that the run does not tell keeps its guess, and a user would go on with that.
    files = "--config", first, "--out", folder / "measured.yaml"
    identified = qdob("identify", log, *files, worst_status=1)
    log.unlink()
    return identified, time.process_time() - began


def commission(case, folder, *tune_options, with_motion=True):
    """Write the case's files into `folder`, which must not have them yet."""
    identified, seconds = measure(case, folder)
    measured, tuned, motion = folder / "measured.yaml", folder / "tuned.yaml", case.motion
    if not isinstance(motion, str):
        curves = yaml.safe_load((folder / "identification.yaml").read_text("utf-8"))["joints"]
        pose = motion or [curve["offset"] - 0.2 for curve in curves.values()]
        motion = write_motion(folder / "motion.yaml", list(curves), pose)
    began = time.process_time()
    poses = ("--motion", motion) * with_motion
    result = qdob("tune", measured, *poses, *tune_options, "--out", tuned)
    times = {"identify": seconds, "tune": time.process_time() - began}
    peak = max(joint["sensitivity_peak"] for joint in result["joints"].values())
    return Commissioned(measured, tuned, motion, identified, times, peak)
