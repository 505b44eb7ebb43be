"""Turns a recorded run into equations of motion that are linear in each joint's unknowns.

    effort, delayed = inertia·acceleration + Coulomb·sign(velocity) + viscous·velocity + rest

The rest is what the other joints' accelerations, speeds and angles do, the change of the mass
matrix along the way, and any smooth function of the joint's own angle: gravity, cables, torque
ripple. Both sides pass the same low-pass window, which leaves the equation true and takes the
encoder's noise out of the acceleration.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d, uniform_filter1d

from qdob_ros.arrays import Array

_WINDOW = 0.05  # s; passes the motion's ripple, and lies below most structural modes.
_LONGEST_GAP = 4.5  # samples; a spline bridges up to three lost ones, and the half allows jitter
_LOAD_DEGREE = 9  # of a polynomial in the angle; it follows gravity and a few waves of ripple
_SLOWEST_SLIDE = 0.1  # of the joint's usual speed; slower, friction is not yet constant
_MOST_ROWS = 6000  # for each joint; it bounds the time of a fit on a long log


@dataclass(frozen=True)
class Equations:
    """One row for each window in which a joint slid one way without sticking."""

    terms: Array
    """Acceleration, sign of the velocity and velocity, then the terms of the rest."""

    efforts: Array
    """A column for each trial delay, in N·m."""

    position: Array
    """In rad."""

    acceleration_noise: float
    """RMS of what the encoder's noise adds to the acceleration, in rad/s²."""


def joint_equations(
    time: Array, position: Array, effort: Array, sample_time: float, delays: Array
) -> list[Equations]:
    """Return each joint's equations. `effort` is NaN where none was sent; `delays` are samples."""
    grid = _even_times(time, sample_time)
    window = np.hanning(2 * max(3, round(_WINDOW / sample_time / 2)) + 3)[1:-1]
    window /= window.sum()
    curvature = np.convolve(window, [1, -2, 1]) / sample_time**2
    slope = np.convolve(window, [0.5, 0, -0.5]) / sample_time

    angles = CubicSpline(time, position)(grid)
    smooth, velocity, acceleration = (
        convolve1d(angles, kernel, axis=0) for kernel in (window, slope, curvature)
    )
    usable = _usable(time, effort, grid, sample_time, len(curvature) + 2 * int(delays.max() + 2))
    held = np.nan_to_num(effort[:-1]) * np.diff(time)[:, None]
    impulse = np.concatenate([np.zeros((1, held.shape[1])), np.cumsum(held, axis=0)])
    # The fourth difference of white noise has 70 times its variance, and little of the motion.
    noise = np.std(np.diff(angles, 4, axis=0)[usable[2:-2]], axis=0) if usable.any() else angles[0]
    noise = noise / np.sqrt(70) * np.linalg.norm(curvature)

    equations = []
    for joint in range(position.shape[1]):
        rows = np.flatnonzero(usable & _sliding(angles[:, joint], len(window)))
        rows = rows[:: max(len(window) // 8, len(rows) // _MOST_ROWS + 1)]
        own = angles[:, joint]
        scaled = (own - (own.max() + own.min()) / 2) / (np.ptp(own) / 2 + 1e-12)
        load = convolve1d(np.polynomial.legendre.legvander(scaled, _LOAD_DEGREE), window, axis=0)
        others = np.delete(np.stack([acceleration[rows], smooth[rows]]), joint, axis=2)
        speed = velocity[rows, joint]
        away = (own[rows] - own.mean())[:, None]
        changes = *(away * others), away * acceleration[rows, joint, None]
        rest = load[rows], *others, *changes, speed[:, None] * velocity[rows]
        terms = np.column_stack([acceleration[rows, joint], np.sign(speed), speed, *rest])
        # A second difference of angles answers to the mean effort of the two samples it spans.
        mean_effort = convolve1d(np.interp(grid, time, impulse[:, joint]), slope)
        efforts = np.interp(rows[:, None] - delays, np.arange(len(grid)), mean_effort)
        equations.append(Equations(terms, efforts, own[rows], float(noise[joint])))
    return equations


def _even_times(time: Array, sample_time: float) -> Array:
    """Return a time for each sample, leaving out the middle of long pauses in the log."""
    samples = np.rint((time - time[0]) / sample_time)
    near = np.unique(samples[:, None] + np.arange(int(_LONGEST_GAP) + 1))
    return time[0] + sample_time * near[near <= samples[-1]]


def _usable(
    time: Array, effort: Array, grid: Array, sample_time: float, span: int
) -> NDArray[np.bool_]:
    sound = np.isfinite(effort[:-1]).all(axis=1) & (np.diff(time) < _LONGEST_GAP * sample_time)
    interval = np.clip(np.searchsorted(time, grid, side="right") - 1, 0, len(sound) - 1)
    return minimum_filter1d(sound[interval], span, mode="constant", cval=False)


def _sliding(angle: Array, span: int) -> NDArray[np.bool_]:
    # A shorter window than the fit's, which would smooth over a brief stop.
    velocity = uniform_filter1d(np.gradient(angle), span // 6 * 2 + 1)
    slowest = _SLOWEST_SLIDE * np.percentile(np.abs(velocity), 95)
    forward = minimum_filter1d(velocity, span) > slowest
    return forward | (maximum_filter1d(velocity, span) < -slowest)
