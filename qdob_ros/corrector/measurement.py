"""From the joint states of one run to its path error, or to the reason why they tell nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.corrector.grid import grid, low_pass, rms
from qdob_ros.corrector.shift import best_shift, resampled, rough_shift
from qdob_ros.errors import InputError, QdobError
from qdob_ros.sensing.encoders import count_in
from qdob_ros.store.servo import STEP
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.spline import Spline
from qdob_ros.units import main_joints

_FEWEST = 8  # states
_LONGEST_RECORD = 3600.0  # s
_LONGEST_GAP = 0.15  # s; slow drivers lose a few states in a row, and a line still bridges those
_UNSEEN = 0.2  # share of a move that may lack states at either end, as the next goal may follow
_EVEN = 0.3  # of the states' interval; stamps that stay this near an even clock may only jitter
_ROUNDING = 1 / 4  # of a count²; the most that it gives as a mean square, which is at rest
_EXACT = 1e-7  # rad; no encoder's count is this near a command by chance
_SERVO_BAND = 15.0  # rad/s, below which a real servo's error is larger than its stamps' noise
_LEAST_LOSS = 5e-6  # rad


class Measurement(NamedTuple):
    """One run. Tables are rows of the grid by joints, in rad."""

    start: float
    """When the goal seems to have begun, in s on the states' clock. That includes the lag."""

    error: Array
    """The goal less the position, after that shift. It is 0 where no states came."""

    rows: slice
    """Those that have states."""

    rms: float
    """The path error over the move and the main joints."""


class UnusableRunError(QdobError):
    """Nothing may be learned from a run. The text is a clause that says why."""


def checked_states(times: ArrayLike, positions: ArrayLike, joints: int) -> tuple[Array, Array]:
    """Return the states that are finite and new, or raise `InputError`."""
    times, positions = np.asarray(times, float), np.asarray(positions, float)
    if times.ndim != 1 or (len(times) and positions.shape != (len(times), joints)):
        raise InputError(
            f"There are times of shape {times.shape} and positions of shape {positions.shape}. "
            f"Give a row of {joints} positions for each time."
        )
    positions = positions.reshape(len(times), joints)
    finite = np.isfinite(times) & np.isfinite(positions).all(axis=1)
    times, first = np.unique(times[finite], return_index=True)
    return times, positions[finite][first]


def measure(curve: Spline, times: Array, positions: Array, limits: Limits) -> Measurement:
    """Compare `checked_states` with the goal's `curve`. Raises `UnusableRunError`."""
    if len(times) < _FEWEST or times[-1] - times[0] > _LONGEST_RECORD:
        raise UnusableRunError(f"it has {len(times)} joint states, or their clock has jumped")
    origin, weights, stamps = times[0], 1 / limits.scale, times - times[0]
    positions = unwrapped(positions, curve.at(0.0)[0], limits)
    # A driver that has no new state repeats the last one under a new stamp.
    new = np.append(True, np.diff(positions, axis=0).any(axis=1))
    resting = np.diff(stamps[new], append=stamps[-1])[new.cumsum() - 1] > _LONGEST_GAP / 3
    times, positions = stamps[new | resting], positions[new | resting]
    shift = rough_shift(curve, times, positions, weights)
    for _ in range(2):
        moving = np.abs(times - shift - curve.end / 2) <= curve.end / 2
        shift = best_shift(curve, times[moving], positions[moving], weights, shift)
    seen = (stamps - shift).clip(0, curve.end)
    unseen = max(seen[0], curve.end - seen[-1])
    if moving.sum() < _FEWEST or unseen > _UNSEEN * curve.end or np.diff(seen).max() > _LONGEST_GAP:
        raise UnusableRunError("joint states are missing")
    by_clock = (curve.sample(each - shift)[:, 0] - positions for each in (times, _even(times)))
    errors = min(by_clock, key=lambda each: rms(np.diff(each, axis=0)))
    at = grid(curve.end)
    rows = slice(*np.searchsorted(at, [times[0] - shift, times[-1] - shift]))
    error = np.zeros((len(at), len(weights)))
    error[rows] = _averaged(at[rows], times - shift, errors) * _beyond_rounding(errors, positions)
    size = rms(errors[moving][:, main_joints(limits.prismatic)])
    return Measurement(origin + shift, error, rows, size)


def unwrapped(positions: Array, first: Array, limits: Limits) -> Array:
    """Return `positions` without jumps at ±π, and from the same turn on as `first`."""
    angles = np.unwrap(np.vstack([first, positions]), axis=0)[1:]
    return np.where(limits.prismatic, positions, angles)


def is_echo(sent: Spline, times: Array, positions: Array, limits: Limits, start: float) -> bool:
    """Tell whether the states are only the command `sent`, which began about at `start`."""
    positions = unwrapped(positions, sent.at(0.0)[0], limits)
    if np.abs(positions - sent.at(sent.end)[0]).max(axis=1).min() > _EXACT:
        return False
    times = times - best_shift(sent, times, positions, 1 / limits.scale, start)
    loss = (sent.sample(times)[:, 0] - positions) / limits.scale
    at = grid(sent.end)
    slow = low_pass(_averaged(at, times, loss), _SERVO_BAND)
    return rms(slow) < rms(resampled(at, times, loss) - slow) + _LEAST_LOSS


def _beyond_rounding(errors: Array, positions: Array) -> Array:
    """Return the share of each joint's error that its encoder's rounding does not account for.

    That rounding repeats from run to run, and so would be learned.
    """
    rounding = _ROUNDING * np.array([count_in(column) for column in positions.T]) ** 2
    return np.asarray(1 - rounding / np.maximum(np.mean(errors**2, axis=0), rounding + 1e-300))


def _even(times: Array) -> Array:
    """Return the even clock that the stamps jitter about, or the stamps if there is none."""
    steps = np.diff(times)
    counts = np.append(0, np.rint(steps / np.median(steps)).cumsum())
    interval, first = np.polyfit(counts, times, 1)
    even = first + interval * counts
    return even if np.abs(even - times).max() < _EVEN * interval else times


def _averaged(at: Array, times: Array, values: Array) -> Array:
    """Return the mean of `values` over each step of the grid, so that fast states all count."""
    fine = np.add.outer(at, STEP * np.linspace(-0.4, 0.4, 5))
    return np.asarray(resampled(fine.ravel(), times, values).reshape(*fine.shape, -1).mean(axis=1))
