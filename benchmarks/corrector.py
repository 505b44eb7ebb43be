"""The corrector's path errors on arms that take only positions, against those without it.

    python benchmarks/corrector.py [ARMS] [--seeds N ...] [--plants NAME ...] [--motoros2]

A path error is the true one, after one shift in time for the whole run. Each goal is planned from
the measured pose, has a point every 0.1 s, and is followed by a wait of 0.5 s.

new       Ten minimum-jerk moves of 1.2 to 2.5 s, or as long as the velocity limits need, to poses
          within ±0.6 rad. The fifth to the tenth count.
repeated  The first of them there and back five times, from a cold start. The last round counts.
bin, bead With ARMS, these jobs of jobs.py run on the FR3 and the UR10e under a joint PD servo.
          Their errors are the tool's, from the fifth move on and in the fifth run.

With --motoros2 the goals go over DDS, through the node and the stand-in for MotoROS2. Each then
starts on the last one's end, as that driver demands, and the errors are the encoders'.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jobs
import numpy as np
from new_arms import POSES, example_urdf

from qdob_ros.control.parameter_file import dump_config
from qdob_ros.design.start.joints import arm_joints
from qdob_ros.design.start.pose import safe_pose
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import Goal, Program, Wait, parse_program
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.corrected_run import run_corrected
from qdob_ros.store.servo import STEP

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

PLANTS = ("cascade:rate=500", "cascade:rate=100", "cascade:rate=42", "compliant:rate=500")
WAIT = Wait(0.5)


def arm_of(urdf, **changes):
    joints = arm_joints(read_urdf(urdf))
    config = CorrectorConfig({"command": "position", "joints": joints, "urdf": str(urdf)} | changes)
    return config, RobotModel(urdf, joints)


def works(model, home, seed):
    """Return the goals of each kind of work, and which of their runs count."""
    random, goals, pose = np.random.default_rng(seed), [], home
    for _ in range(10):
        aim = home + random.uniform(-0.6, 0.6, len(home))
        aim = aim.clip(model.lower + 0.05, model.upper - 0.05)
        least = 2 * (np.abs(aim - pose) / model.velocity_limit).max()
        goals.append(Goal(pose := aim, round(max(random.uniform(1.2, 2.5), least), 2)))
    repeated = [goals[0], Goal(home, goals[0].time)] * 5
    return {"new": (goals, slice(4, None)), "repeated": (repeated, slice(8, None))}


def simulated(config, plant, start, goals):
    """The arm starts where a program's last goal ends, so a goal that does not count is added."""
    steps = [step for goal in (*goals, Goal(start, 4.0)) for step in (goal, WAIT)]
    return run_corrected(config, Program(config.joints, tuple(steps)), 1, plant)


def through_motoros2(config, plant, start, goals):
    """Return each run's error. A goal that is refused fails an assertion."""
    import rclpy
    from support.corrector_cell import Client
    from support.motoros2 import MotoRos2
    from support.ros_graph import private_graph

    from qdob_ros.cli.init_corrector import POSITION_DRIVERS
    from qdob_ros.simulation.plants import PlantChoice
    from qdob_ros.simulation.position_arm import PositionArm

    with tempfile.TemporaryDirectory() as scratch, private_graph(Path(scratch)) as ros:
        file = Path(scratch) / "arm.yaml"
        file.write_text(dump_config(config.replace(POSITION_DRIVERS["motoros2"]())))
        ros.start_node("corrector", file=file)
        arm = PositionArm(PlantChoice.parse(plant), config.urdf, config.joints, start)
        MotoRos2(ros.add(rclpy.create_node("motoman")), arm, pace=5.0)
        client = Client(ros, config.joints)
        client.wait_until_ready()
        return client.errors(start, goals)


def realistic(name, plant, seed, motoros2):
    """Return the RMS errors in rad without the corrector and with it, for each kind of work."""
    (config, model), home, figures = arm_of(example_urdf(name)), np.array(POSES[name]), {}
    for work, (goals, counted) in works(model, home, seed).items():
        plant_text, on = f"{plant},seed={seed}", config.replace({"qdob.compensate": True})
        plain = simulated(config, plant_text, home, goals).path_rms[0, :-1]
        if motoros2:
            errors = through_motoros2(on, plant_text, home, goals)
        else:
            errors = simulated(on, plant_text, home, goals).path_rms[0, :-1]
        figures[work] = [np.sqrt(np.mean(each[counted] ** 2)) for each in (plain, errors)]
    return figures


def modelled(source, name, seed):
    """As `realistic`, for the tool in m."""
    stem, _, reach, _ = jobs.ARMS[name]
    (config, model), figures = arm_of(source / f"{stem}.urdf"), {}
    cell = object.__new__(jobs.Cell)
    cell.lay_out(model, safe_pose(model, np.full(len(model.joints), 0.3)), reach)
    plant = f"mjcf:{source / stem}.xml" + ",effort_rate=1000" * (stem == "fr3")
    picks, bead = jobs.bin_picking(cell, np.random.default_rng(seed)), jobs.bead(cell, 0, [0.1] * 5)
    for work, steps in (("bin", picks[:21]), ("bead", bead)):
        program = parse_program({"format": 1, "steps": steps}, model.joints, model)
        first, *goals = (step for step in program.steps if isinstance(step, Goal))
        figures[work] = []
        for on in (False, True):
            run = simulated(config.replace({"qdob.compensate": on}), plant, first.pose, goals)
            errors = []
            for goal, error in list(zip(goals, run.errors, strict=False))[4:]:
                rows = np.arange(round(goal.time / STEP))
                poses = goal.points[0][np.rint(rows * STEP / goal.spacing).astype(int)]
                errors.append(jobs.at_tool(model, poses, error[rows]))
            figures[work].append(np.sqrt(np.mean(np.square(errors))))
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", nargs="?", type=Path, metavar="ARMS")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--plants", nargs="*", default=PLANTS)
    parser.add_argument("--motoros2", action="store_true")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(1 if arguments.motoros2 else None) as pool:
        cases = {
            f"{plant} {name} {seed}": pool.submit(realistic, name, plant, seed, arguments.motoros2)
            for plant in arguments.plants
            for name in POSES
            for seed in arguments.seeds
        }
        for name in ("fr3", "ur10e") if arguments.source else ():
            seed = arguments.seeds[0]
            cases[f"{name} {seed}"] = pool.submit(modelled, arguments.source.resolve(), name, seed)
        for case, figures in cases.items():
            cells = (
                f"{work} {1e6 * plain:5.0f} to {1e6 * ours:4.0f} µ, 1/{plain / ours:<4.1f}"
                for work, (plain, ours) in figures.result().items()
            )
            print(f"{case:32}", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main()
