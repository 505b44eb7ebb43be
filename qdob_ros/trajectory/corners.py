"""Rounds the corners between straight lines by parabolas, within the acceleration limits.

A corner where the velocity changes by Δv gets the acceleration Δv/w for the time w around it. It is
cut by Δv·w/8, and outside that time the lines and their timing stay exactly as they were given.

A corner uses half of the acceleration limit, or up to all of it where points are close together.
The start, the end and the seam of a period count as corners.
"""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import TooFastError
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.spline import Spline

SHARE = 0.5
"""Of the acceleration limit, for a corner that has room. The rest is left for the way in."""

_NARROWEST = 0.004  # s; two samples, as the loop would see anything narrower as a corner still
_WIDENINGS = (1.5, 2, 3, 4, 0)  # of corners that overlap; what needs more is no single corner
_DENSE = 0.05  # s; corners this near each other stand for a curve, and are spread over their lines
_SAME_TIME = 6  # decimals of a second


def rounded(lines: Spline, limits: Limits, periodic: bool) -> Spline:
    """Return `lines` with round corners, or raise `TrajectoryError` if they leave no room.

    One that runs once then starts and ends at rest, a little before and after its points.
    """
    times, spans = lines.times, np.diff(lines.times)
    velocities = lines.sample(times[:-1])[:, 1] if len(spans) else lines.at(0.0)[:0]
    if periodic:
        times, changes = times[:-1], velocities - np.roll(velocities, 1, axis=0)
        room = np.minimum(spans, np.roll(spans, 1))
    else:
        changes = np.diff(np.pad(velocities, ((1, 1), (0, 0))), axis=0)
        room = np.minimum(np.append(spans, math.inf), np.append(math.inf, spans))
    needed = (np.abs(changes) / limits.acceleration).max(axis=1)
    if not needed.any():
        return lines
    times, changes, room, needed = (each[needed > 0] for each in (times, changes, room, needed))
    if periodic:
        # Corners reach across the seam, so those of the periods before and after count too.
        times = np.concatenate([times - lines.end, times, times + lines.end])
        changes, room, needed = (np.concatenate([each] * 3) for each in (changes, room, needed))
    widths = _widths(times, changes, room, needed, limits, lines.end if periodic else math.inf)
    return _parabolas(lines, times, changes, widths, periodic)


def rounded_lead_in(
    gap: Array, goal: Array, start: float, arrival: float, acceleration: Array, narrowest: float
) -> Spline | None:
    """Return a line with round ends, or None if `acceleration` in rad/s² is too little for it.

    It leaves the position and velocity in `gap` at `start`, and turns to rest at `goal` at
    `arrival`. That corner takes `narrowest` s at least.
    """
    duration = arrival - start
    spare = duration**2 - 2 * (np.abs(goal - gap[0] - gap[1] * duration) / acceleration).max()
    if spare < 0:
        return None
    first = max(duration - math.sqrt(spare), min(_NARROWEST, duration / 2))
    times = np.array([start, start + first / 2, arrival])
    positions = np.array([gap[0], gap[0] + gap[1] * first / 2, goal])
    velocity = (goal - positions[1]) / (arrival - times[1])
    last = max((np.abs(velocity) / acceleration).max(), min(max(narrowest, _NARROWEST), duration))
    if last > 2 * duration:
        return None
    changes, widths = np.array([velocity - gap[1], -velocity]), np.array([first, last])
    return _parabolas(Spline(times, positions), times[1:], changes, widths, False, start)


def _widths(
    times: Array, changes: Array, room: Array, needed: Array, limits: Limits, period: float
) -> Array:
    """Return the time in s that each corner takes. It needs `needed`, and has `room` to itself."""
    widths = np.maximum(needed / SHARE, _NARROWEST)
    widths = np.where(needed <= room, np.minimum(widths, room), widths)
    for widening in _WIDENINGS:
        widths = np.minimum(widths, period)
        edges = np.concatenate([times - widths / 2, times + widths / 2]).round(_SAME_TIME)
        edges, (begins, ends) = np.unique(edges), edges.reshape(2, -1)
        begins, ends = np.searchsorted(edges, begins), np.searchsorted(edges, ends)
        # Opposite corners do not cancel here, or a zigzag that is too fast would be ironed flat.
        steps = np.zeros((len(edges), changes.shape[1]))
        np.add.at(steps, begins, np.abs(changes) / widths[:, None])
        np.add.at(steps, ends, -np.abs(changes) / widths[:, None])
        accelerations = steps.cumsum(axis=0)
        excesses = np.append(0, (accelerations > limits.acceleration * 1.0001).any(axis=1).cumsum())
        if not excesses[-1]:
            return np.asarray(widths)
        wider = np.maximum(np.maximum(needed * widening, np.minimum(room, _DENSE)), widths)
        widths = np.where(excesses[ends] > excesses[begins], wider, widths)
    peak = accelerations.max(axis=0)
    joint = int((peak / limits.acceleration).argmax())
    unit = limits.units(joint).acceleration
    raise TooFastError(
        f"{limits.joints[joint]} would reach {peak[joint]:.4g} {unit} in its corners, past its "
        f"acceleration limit of {limits.acceleration[joint]:.4g} {unit}. Make the motion slower.",
        float(np.sqrt(limits.acceleration[joint] / peak[joint])),
    )


def _parabolas(
    lines: Spline,
    times: Array,
    changes: Array,
    widths: Array,
    periodic: bool,
    start: float | None = None,
) -> Spline:
    """Return `lines`, whose velocity `changes` at `times`, with each change spread over a width."""
    ends = lines.times[[0, -1]]
    knots = np.unique(np.concatenate([times - widths / 2, times + widths / 2]).round(_SAME_TIME))
    if periodic:
        knots = np.concatenate(
            [ends[:1], knots[(knots > 1e-7) & (knots < ends[1] - 1e-7)], ends[1:]]
        )
    elif start is not None:
        knots = np.append(start, knots[knots > start + 1e-6])
    elif knots[-1] < ends[1] - 1e-6:
        knots = np.append(knots, ends[1])
    positions, velocities, _ = lines.sample(knots).swapaxes(0, 1)
    if periodic:
        velocities[-1] = velocities[0]
    first, beyond = np.searchsorted(knots, [times - widths / 2, times + widths / 2])
    counts = beyond - first
    corner = np.repeat(np.arange(len(times)), counts)
    knot = np.arange(counts.sum()) + np.repeat(beyond - counts.cumsum(), counts)
    after = knots[knot] - times[corner]
    depth = (widths[corner] / 2 - np.abs(after))[:, None]
    rates = changes[corner] * depth / widths[corner, None]
    np.add.at(positions, knot, rates * depth / 2)
    np.add.at(velocities, knot, np.where(after[:, None] < 0, rates, -rates))
    return Spline(knots, positions, velocities, parabolic=True)
