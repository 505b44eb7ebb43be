"""An error that gathers where a joint reverses or sets off, and in which the joint lags."""

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.settings import FIRMER, rounded
from qdob_ros.arrays import Array, Mask

_AFTER = 0.3  # s after a reversal; a loop that is tuned at all has caught up by then
_LEAST_SHARE = 0.6  # of the joint's mean square
_GATHERED = 2  # that share over the share of the time
_LAGGING = 0.5  # the mean square there that lags less that which leads, over both
_FEWEST_STROKES = 2
_LEAST_PEAK = 5  # times the error that is not worth mending, which is an RMS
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
    after, strokes = _after_reversals(time, np.sign(velocity))
    if (
        strokes < _FEWEST_STROKES
        or np.abs(error[after]).max() < _LEAST_PEAK * evidence.floor[joint]
    ):
        return None
    share = float(np.sum(error[after] ** 2) / np.sum(error**2))
    lag = np.sum((error * np.abs(error) * np.sign(velocity))[after]) / np.sum(error[after] ** 2)
    if share < max(_LEAST_SHARE, _GATHERED * after.mean()) or lag < _LAGGING:
        return None
    name, unit = log.joints[joint], evidence.units(joint).effort
    text = (
        f"{percent(share)} of its mean square error lies in the {percent(after.mean())} of the "
        f"time after it reverses or sets off. It lags by up to "
        f"{evidence.size(np.abs(error[after]).max(), joint)} there."
    )
    settings, key = evidence.settings, f"model.{name}.coulomb_friction"
    step = None
    if log.effort is not None:
        step = _coulomb_friction(time, reference, velocity, log.effort[evidence.rows, joint])
    if step:
        text += f" Its effort shows about {number(step)} {unit} of Coulomb friction."
    is_fed = step and abs((settings.number(key) or 0) / step - 1) <= _SAME_FRICTION
    # A QDOB learns the friction itself. What it leaves is sticking, which no feedforward removes.
    if is_fed or settings.observer == "qdob":
        advice = (
            "Raise the joint's kp, kd and inertia together, as far as qdob check allows, or "
            "reverse more briskly."
        ) + f" {key} shortens the learning, but does not lower what remains." * (not is_fed)
        changes = settings.scaled([f"gains.{name}.{x}" for x in ("kp", "kd", "inertia")], FIRMER)
    else:
        advice = f"Feed the friction forward with {key}, which qdob identify measures."
        changes = {key: rounded(step)} if step and settings else {}
    return Finding("friction", "advice", f"Friction holds {name} back", text, advice, changes, name)


def _after_reversals(time: Array, direction: Array) -> tuple[Mask, int]:
    """Mark the beginning of each stroke in one direction, and count the strokes."""
    firsts = np.flatnonzero((np.diff(direction) != 0) & (direction[1:] != 0)) + 1
    began = np.full(len(time), -np.inf)
    began[firsts] = time[firsts]
    return (time - np.maximum.accumulate(began) < _AFTER) & (direction != 0), len(firsts)


def _coulomb_friction(time: Array, position: Array, velocity: Array, effort: Array) -> float | None:
    """Return the step of the effort with the direction, beside inertia, damping and gravity."""
    rows = np.isfinite(effort) & (np.abs(velocity) > _MOVING * np.abs(velocity).max())
    terms = [np.sign(velocity), velocity, np.gradient(velocity, time)]
    table = np.column_stack([*terms, np.sin(position), np.cos(position), np.ones(len(time))])[rows]
    if len(set(table[:, 0])) < 2 or not np.abs(np.column_stack([table, effort[rows]])).max() < 1e30:
        return None
    step = float(np.linalg.lstsq(table, effort[rows], rcond=None)[0][0])
    return step if step > 0 else None
