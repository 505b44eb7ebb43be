"""Lets the model learn from a recorded run, as the controller would have."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.learned.estimator import Estimate, Estimator
from qdob_ros.learned.ripple import wave_effort
from qdob_ros.learned.terms import Terms
from qdob_ros.learned.window import SLIDING, Averaging, Window

_STRETCH = 2.0  # s of motion, after which the ripple is looked for again


class Recording(NamedTuple):
    """Samples by joints, in rad and N·m."""

    time: Array
    position: Array

    effort: Array
    """The commands, each held until the next. NaN is none."""

    delay: float
    """In s, from a command to its effect."""


def windows(terms: Terms, recording: Recording) -> Iterator[tuple[float, Window]]:
    """Return each window that is whole, with the time of its middle in s."""
    time, position, effort, delay = recording
    steps = np.diff(time)[:, None]
    spans, velocities = (steps[1:] + steps[:-1]) / 2, np.diff(position, axis=0) / steps
    impulse = np.cumsum(
        np.vstack([0 * steps[0] * position[0], np.nan_to_num(effort[:-1]) * steps]), 0
    )
    edges = (time[1:] + time[:-1]) / 2 - delay
    acted = np.diff([np.interp(edges, time, each) for each in impulse.T]).T / spans
    motion = position[1:-1], velocities[1:], np.diff(velocities, axis=0) / spans
    usual, arm = float(np.median(steps)), terms.arm
    averaging = Averaging.of(terms.config, usual)
    count, reach = len(averaging.shape), abs(round(delay / usual)) + 2
    for first in range(reach, len(acted) - count - reach, count):
        rows, around = slice(first, first + count), slice(first, first + count + 2)
        if not np.isfinite(effort[first - reach : first + count + reach]).all():
            continue
        needed = np.array([*map(arm.inverse_dynamics, *(each[rows] for each in motion))])
        if terms.config.carries_own_weight:
            needed -= [*map(arm.gravity, motion[0][rows])]
        samples = time[around], position[around], acted[rows], needed
        if window := Window.of(*samples, terms.limits.scale, averaging):
            yield time[first + count // 2], window


def left_of(terms: Terms, estimate: Estimate, window: Window) -> Array:
    """Return what `estimate` does not foresee of a window's effort, in N·m.

    A joint that is too slow to be sure of sliding is taken to have the friction of its direction.
    """
    _, effort, friction = terms.equations(window.motion, window.ways, estimate.vector)
    turning = np.clip(window.motion[1] / (SLIDING * terms.limits.scale), -1, 1) * (window.ways == 0)
    ripple = window.weights @ wave_effort(estimate.ripple.T, window.positions)
    return np.asarray(window.effort - effort - friction * turning - ripple)


def learn(estimator: Estimator, window: Window) -> None:
    """Have `estimator` take a window, and confirm what it has learned now and then."""
    deque(estimator.learn(window), 0)
    if estimator.latest.seconds > estimator.confirmed.seconds + _STRETCH:
        deque(estimator.confirm(), 0)
