"""Made-up runs of two joints, into which a test plants a cause."""

from dataclasses import replace

import numpy as np

from qdob_ros.analysis.logs.log import ROLES, Event, Log

JOINTS = ("joint1", "joint2")
TIME = np.arange(5000) * 0.004
PHASE = np.pi * TIME[:, None]
PARAMETERS = {
    "joints": list(JOINTS),
    "observer": "qdob",
    "sample_time": 0.004,
    "loop_delay": 2,
    "state_timeout": 0.05,
    "qdob.period": 2.0,
    "qdob.harmonic_cutoff": 50.0,
    "qdob.separation_frequency": 0.5,
    **{f"limits.{joint}.effort": 4.0 for joint in JOINTS},
    **{f"limits.{joint}.effort_rate": 400.0 for joint in JOINTS},
    **{
        f"gains.{joint}.{k}": x
        for joint in JOINTS
        for k, x in (("kp", 8), ("kd", 1), ("inertia", 0.04))
    },
}


def noise(size, shape=(5000, 2), seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def periodic_log(error=0.0, effort=0.0, changed=None, rows=slice(None), period=2.0, **more):
    """Return 20 s of a sound run, with `error` and `effort` added."""
    phase = PHASE * 2 / period
    reference = np.sin(phase) * [0.5, 0.2]
    error = 2e-4 * np.sin(3 * phase) + noise(1e-5) + error
    effort = 2 * np.cos(phase) + noise(0.01, seed=1) + effort
    signals = [each[rows] for each in (reference, reference - error, error, effort)]
    parameters = {} if changed == "unknown" else PARAMETERS | (changed or {})
    return Log(JOINTS, TIME[rows], *signals, parameters=parameters, **more)


def goals_log(joints=JOINTS, learning=1.0, scatter=1e-5, **more):
    """Return six rounds of two moves, with uneven waits and starts from the measured pose.

    The first has an error of 2 mrad RMS, which takes 0.1 s to go. Each run has `learning` times
    the error of the one before.
    """
    random, references, errors = np.random.default_rng(0), [np.zeros((50, 2))], [np.zeros((50, 2))]
    for run in range(6):
        for goal, samples, size in (([0.5, 0.2], 250, 2e-3), ([0.0, 0.0], 375, 1e-3)):
            start = references[-1][-1] + random.normal(0, 5e-4, 2)
            share = np.linspace(0, 1, round(samples * random.uniform(0.97, 1.03)))[:, None]
            path = start + (goal - start) * (1 - np.cos(np.pi * share)) / 2
            references += [path, np.tile(path[-1], (random.integers(60, 400), 1))]
            errors += [np.zeros_like(each) for each in references[-2:]]
            errors[-2][:] = errors[-1][:25] = size * learning**run
    reference, error = np.concatenate(references), np.concatenate(errors)
    error += noise(scatter, error.shape)
    return Log(joints, np.arange(len(error)) * 0.004, reference, reference - error, error, **more)


def rows_of(log, rows):
    """Return some of a log's samples, with the first at time 0."""
    signals = {x: getattr(log, x)[rows] for x in ROLES if getattr(log, x) is not None}
    return replace(log, time=log.time[rows] - log.time[rows][0], **signals)


def faulted(log, time, push=0.0):
    """Return a log whose error rises by `push` up to a fault, after which the arm is held."""
    row = int(np.searchsorted(log.time, time))
    error, reference = log.error.copy(), log.reference.copy()
    ramp = np.linspace(0, 1, min(row, 50))[:, None]
    error[row - len(ramp) : row] += ramp * push
    reference[row:], error[row:] = reference[row - 1] - error[row - 1], 0.0
    events = (*log.events, Event(time, "fault", "Hit."))
    return replace(log, reference=reference, position=reference - error, error=error, events=events)


def tour_log(count=9):
    """Return three rounds of `count` moves. Each has 0.1 mrad more error than the one before."""
    share = (1 - np.cos(np.linspace(0, np.pi, 100)))[:, None] / 2
    random, references, errors = np.random.default_rng(0), [np.zeros((50, 2))], [np.zeros((50, 2))]
    for move in [*range(count)] * 3:
        start, goal = references[-1][-1], np.array([0.1, -0.2]) * ((move + 1) % count)
        references += [start + (goal - start) * share, np.tile(goal, (random.integers(30, 200), 1))]
        errors += [np.full((100, 2), 1e-4 * (move + 1)), np.zeros_like(references[-1])]
    reference, error = np.concatenate(references), np.concatenate(errors)
    return Log(JOINTS, np.arange(len(error)) * 0.004, reference, reference - error, error)
