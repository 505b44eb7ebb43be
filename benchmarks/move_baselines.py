"""The tuned baselines of `baselines.py`, on a program of moves."""

import baselines
import numpy as np

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.robot.program import Goal
from qdob_ros.simulation.program_sender import goal_figures


def as_one_motion(program):
    """Return a program as one period, with each move planned from the goal before it."""
    pose, parts = program.poses[-1], []
    for start, step in zip(program.starts, program.steps, strict=True):
        if isinstance(step, Goal):
            plan = step.waypoints(program.joints, pose)
            # A point just before and after keeps a step of the acceleration out of the waits.
            rest = np.zeros((1, len(pose)))
            times = start + np.concatenate(
                [[0], plan.times.clip(1e-5, step.time - 1e-5), [step.time]]
            )
            positions = np.vstack([pose, plan.positions, step.pose])
            rates = [
                np.vstack([rest, each, rest]) for each in (plan.velocities, plan.accelerations)
            ]
            parts.append((times, positions, *rates))
            pose = step.pose
    if parts[-1][0][-1] < program.duration - 1e-6:
        parts.append(([program.duration], pose[None], rest, rest))
    return Waypoints(program.joints, *(np.concatenate(each) for each in zip(*parts, strict=True)))


def tuned(kind, config, program, encoder_counts, peak, plant):
    """Return the baseline that is best for a program, under the demands of `baselines.tuned`."""
    return baselines.tuned(kind, config, as_one_motion(program), encoder_counts, peak, plant)


def run(baseline, config, program, plant):
    """Return the `GoalFigures` of one round."""
    task = baselines.Task(config, as_one_motion(program))
    errors, _ = task.follow(baseline, plant, 1)
    time = np.arange(len(errors)) * config.sample_time
    return goal_figures(program, time, task.position, task.position - errors)
