"""An error that gathers where a joint reverses or sets off, and in which the joint lags."""

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.settings import rounded
from qdob_ros.arrays import Array, Mask

_AFTER = 0.25  # of each stroke; a loop that is tuned at all has caught up by then
_LONGEST_AFTER = 0.4  # s; the same for a long stroke
_LEAST_SHARE = 0.6  # of the joint's mean square
_LAGGING = 0.5  # of the error's RMS there, for its mean in the direction of the motion
_FEWEST_STROKES = 2
_MOVING = 0.02  # of the top speed; below it the direction of friction is not known
_SAME_FRICTION = 0.25  # relative; the estimate is no better than that


def friction(evidence: Evidence) -> Finding | None:
    """Look at the joint with the largest error."""
    log, joint = evidence.log, evidence.analysis.worst
    if log.reference is None or log.error is None:
        return None
    time, error = evidence.time, log.error[evidence.rows, joint]
    reference = log.reference[evidence.rows, joint]
    velocity = np.gradient(reference, time)
    after, strokes = _after_reversals(time, np.sign(velocity), np.ptp(reference))
    if strokes < _FEWEST_STROKES or np.abs(error[after]).max() < 2 * evidence.floor[joint]:
        return None
    share = float(np.sum(error[after] ** 2) / np.sum(error**2))
    lag = np.mean((error * np.sign(velocity))[after]) / np.sqrt(np.mean(error[after] ** 2))
    if share < _LEAST_SHARE or lag < _LAGGING:
        return None
    name, unit = log.joints[joint], evidence.units(joint).effort
    text = (
        f"{percent(share)} of its mean square error lies in the {percent(after.mean())} of the "
        f"time after it reverses or sets off. It lags by up to "
        f"{evidence.size(np.abs(error[after]).max(), joint)} there."
    )
    key, changes = f"model.{name}.coulomb_friction", {}
    advice = f"Feed the friction forward with {key}, which qdob identify measures."
    if log.effort is not None and (
        step := _coulomb_friction(time, reference, velocity, log.effort[evidence.rows, joint])
    ):
        text += f" Its effort shows about {number(step)} {unit} of Coulomb friction."
        if abs((evidence.settings.number(key) or 0) / step - 1) <= _SAME_FRICTION:
            advice = (
                f"{key} already has that value, so the rest is sticking. Raise gains.{name}.kp or "
                "qdob.harmonic_cutoff as far as qdob check allows, or reverse more briskly."
            )
        elif evidence.settings:
            changes = {key: rounded(step)}
    return Finding("friction", "advice", f"Friction holds {name} back", text, advice, changes)


def _after_reversals(time: Array, direction: Array, travel: float) -> tuple[Mask, int]:
    """Mark the beginning of each whole stroke in one direction, and count the strokes."""
    edges = np.flatnonzero(np.diff(direction)) + 1
    after, strokes = np.zeros(len(time), bool), 0
    for first, stop in zip(edges, [*edges[1:], len(time)], strict=False):
        if direction[first] and travel:
            span = min(_AFTER * (time[stop - 1] - time[first]), _LONGEST_AFTER)
            last = np.searchsorted(time, time[first] + span)
            after[first:last] = True
            strokes += bool(last > first)
    return after, strokes


def _coulomb_friction(time: Array, position: Array, velocity: Array, effort: Array) -> float | None:
    """Return the step of the effort with the direction, beside inertia, damping and gravity."""
    rows = np.isfinite(effort) & (np.abs(velocity) > _MOVING * np.abs(velocity).max())
    terms = [np.sign(velocity), velocity, np.gradient(velocity, time)]
    table = np.column_stack([*terms, np.sin(position), np.cos(position), np.ones(len(time))])[rows]
    if len(set(table[:, 0])) < 2 or not np.abs(np.column_stack([table, effort[rows]])).max() < 1e30:
        return None
    step = float(np.linalg.lstsq(table, effort[rows], rcond=None)[0][0])
    return step if step > 0 else None
