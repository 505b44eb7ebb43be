"""What a speed slider and pauses cost, on the arms and jobs of `jobs.py`.

    python benchmarks/speed_factor.py ARMS [--arms NAME ...] [--seed N] [--out DIR] [--pauses N]

A bead and a transfer are learned in five runs. Errors are the tool's in µm RMS, pauses included.

slider  Five runs, in which the factor jumps every 0.1 to 0.8 s. A fifth of the values are 0.
pauses  Runs of the transfer until it has paused so often, at random moments. A pause lasts from
        0.1 s to a minute, drawn evenly on a logarithmic scale.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import jobs
import numpy as np
from new_arms import LOOP_DELAY

from qdob_ros.control.joint_controller import JointController
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import Goal, parse_program
from qdob_ros.simulation.plants import PlantChoice
from qdob_ros.simulation.rig import Rig
from qdob_ros.trajectory.spline import Spline
from qdob_ros.trajectory.state import State

RUNS, WAIT = 5, 0.4


class Job:
    """Goals that are sent one after the other, each from where the last has ended."""

    def __init__(self, cell, steps):
        config, self.model = cell.config, cell.model
        program = parse_program({"format": 1, "steps": steps}, config.joints, cell.model)
        start, *self.goals = (step for step in program.steps if isinstance(step, Goal))
        self.controller = JointController(config, RobotModel(config.urdf, config.joints))
        self.controller.activate()
        arm = PlantChoice.parse(cell.plant).build(
            config.urdf, config.joints, start.pose, 0, config=config
        )
        self.rig = Rig(arm, config.sample_time, LOOP_DELAY)
        self.off_path = self.of_limits = 0.0
        self.wait(1.0)

    def sample(self):
        state = self.rig.sample()
        self.rig.command(self.controller.step(state.stamp_ns, state.position))
        if self.controller.fault:
            raise RuntimeError(self.controller.fault)

    def wait(self, duration):
        for _ in range(round(duration / self.controller.config.sample_time)):
            self.sample()

    def run(self, slider=lambda _: None):
        """Return the error in µm of the worst goal. `slider` is told the time of each sample."""
        controller, worst = self.controller, 0.0
        for goal in self.goals:
            points = goal.waypoints(controller.config.joints, controller.reference.position)
            controller.follow(points)
            rows, clock = [], []
            while controller.state is not State.HOLDING:
                slider(self.rig.time)
                self.sample()
                rows.append((*controller.reference, controller.error))
                clock.append(controller.generator.time - controller.generator.path.origin)
            rows = np.array(rows)
            self._check(points, np.array(clock), rows)
            worst = max(worst, 1e6 * jobs.at_tool(self.model, rows[:, 0], rows[:, 3]))
            controller.set_speed(1)
            self.wait(WAIT)
        return worst

    def _check(self, points, clock, rows):
        """Compare the reference with the goal's own curve, and its differences with the limits."""
        curve = Spline(points.times, points.positions, points.velocities, points.accelerations)
        some = slice(None, None, len(rows) // 500 + 1)
        for here, there in zip(rows[some, 0], curve.sample(clock[some])[:, 0], strict=True):
            gap = self.model.placement(here)[0] - self.model.placement(there)[0]
            self.off_path = max(self.off_path, 1e6 * np.linalg.norm(gap))
        limits, step = self.controller.setup.limits, self.controller.config.sample_time
        for order, limit in enumerate((limits.velocity, limits.acceleration), start=1):
            peak = np.abs(np.diff(rows[:, 0], order, axis=0)).max(axis=0) / step**order
            self.of_limits = max(self.of_limits, (peak / limit).max())


class Slider:
    def __init__(self, controller, random):
        self.controller, self.random, self.due = controller, random, 0.0

    def __call__(self, time):
        if time >= self.due:
            self.due = time + self.random.uniform(0.1, 0.8)
            self.controller.set_speed(max(self.random.uniform(-0.25, 1), 0))


class Pauser(Slider):
    count, paused, longest = 0, False, 0.0

    def __call__(self, time):
        if time < self.due:
            return
        self.paused = not self.paused and self.controller.speed > 0 and self.random.random() < 0.5
        length = np.exp(self.random.uniform(np.log(0.1), np.log(60))) * self.paused
        self.count, self.longest = self.count + self.paused, max(self.longest, length)
        self.due = time + (length or self.random.uniform(0.05, 0.6))
        self.controller.set_speed(float(not self.paused))


def shown(errors):
    return " ".join(f"{each:.1f}" for each in errors)


def report(name, arguments, root):
    cell = jobs.ModelledCell(name, arguments.source.resolve(), root)
    random, lines = np.random.default_rng(arguments.seed), [name]
    transfer = [cell.start(cell.pick), *jobs.carry(cell.pick, cell.place, cell.pick)]
    for title, steps in (("bead", jobs.bead(cell, None, [0.1])), ("transfer", transfer)):
        job = Job(cell, steps)
        learned = [job.run() for _ in range(RUNS)]
        disturbed = [job.run(Slider(job.controller, random)) for _ in range(RUNS)]
        lines.append(
            f"  {title}: learning {shown(learned)}; slider {shown(disturbed)}; then "
            f"{job.run():.1f}. Off the path {job.off_path:.2g} µm, at {job.of_limits:.0%} of limits"
        )
    pauser, errors = Pauser(job.controller, random), []
    while pauser.count < arguments.pauses:
        errors.append(job.run(pauser))
    if errors:
        lines.append(
            f"  {pauser.count} pauses of up to {pauser.longest:.0f} s in {len(errors)} runs: at "
            f"most {max(errors):.1f}; then {shown(job.run() for _ in range(3))}"
        )
    print("\n".join(lines), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, metavar="ARMS")
    parser.add_argument("--arms", nargs="+", choices=jobs.ARMS, default=["fr3", "ur10e"])
    parser.add_argument("--pauses", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keeps the tuned files for a rerun")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        work = partial(report, arguments=arguments, root=arguments.out or Path(scratch))
        list(pool.map(work, arguments.arms))


if __name__ == "__main__":
    main()
