"""What each servo's command must differ by from the wanted position, for any move.

That is linear in terms of the reference, whose coefficients are fitted to all runs.
"""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.corrector.grid import cautious, later, low_pass, rms
from qdob_ros.corrector.shift import resampled
from qdob_ros.store.servo import STEP, TERMS, ServoEstimate

_SPAN = 4  # rows of a difference, so that a term is smooth even where the reference has corners
_ORDERS = 4  # velocity, acceleration, jerk and snap
_DELAYS = (0, 3, 6, 9, 12)  # rows after the reference's reversal, at which the joint's may come
_MOVING = 0.002  # rad/s; a slower joint keeps its direction
_MOST_POSES = 50  # at which the torques are worked out; they change slowly, and cost the most
_USUAL_LIMIT = 100.0  # N·m, of a joint whose URDF gives none
_SMOOTHING = 60.0  # rad/s; it rounds the steps of the direction

# How large each coefficient may well be. A servo that lags by 0.1 s has about these.
_LINEAR_SIZES = (0.5, 2.0, 1.0, 0.3)
_OFFSET = 0.002  # rad: at rest, by the direction, and for each delay of a reversal
_SAG = 0.02  # rad at the effort limit

_INDEPENDENT = 0.1  # s between two errors that say different things
_CREST = 5.0  # the peak of what is not foreseen, over the RMS of what is foreseen wrongly
_FIRST_LEFT = 0.1  # of a run, that the terms are taken to leave until they are fitted to it
_WEIGHINGS = 2
_FASTER = 2.5  # times its highest speed so far, up to which a joint gets its whole correction
_BRISK = 0.2  # rad/s; a joint that has been this fast gets it at any speed
_SLACK = 0.005  # rad from its start, within which a joint may still stick or cross a dead band
_SIZINGS = 8  # rounds in which the sizes of the coefficients are fitted; more would overfit
_LEAST_SIZE = 0.003  # of a coefficient, so that later runs can still bring it in
_FLOOR = 2e-6  # rad; no run is trusted beyond this
_KEPT = 0.95  # of the earlier runs' weight, after each run


def _differences(values: Array) -> list[Array]:
    """Return the central differences of rows by joints, of each order."""
    orders = [_change(values)]
    while len(orders) < _ORDERS:
        orders.append(_change(orders[-1]))
    return orders


def terms_of(states: Array, model: ArmModel | None, scale: Array) -> Array:
    """Return terms by rows by joints, in rad. Each is scaled so that its coefficient is about ±1.

    `states` are the reference's on the grid, and `scale` is `Limits.scale`.
    """
    velocity = states[:, 1] / scale
    direction = low_pass(_direction(velocity), _SMOOTHING)
    turns = [later(direction, -rows) for rows in _DELAYS]
    root = later(low_pass(np.sign(velocity) * np.sqrt(np.abs(velocity)), _SMOOTHING), -_DELAYS[2])
    weight, inertial = (later(each, -_DELAYS[2]) for each in _loads(states, model))
    offsets = [
        np.ones_like(root),
        turns[2],
        *map(np.subtract, turns[1:], turns),
        2 * root,
        _change(root),
    ]
    sags = [weight, inertial, _change(weight + inertial), np.abs(weight) * turns[2] / 4]
    terms = np.empty((TERMS, *velocity.shape))
    sizes: list[Array | float] = [
        *_LINEAR_SIZES,
        *[_OFFSET * scale] * len(offsets),
        *[_SAG * scale] * len(sags),
    ]
    for term, values, size in zip(
        terms, _differences(states[:, 0]) + offsets + sags, sizes, strict=True
    ):
        np.multiply(values, size, out=term)
    return terms


def predicted(terms: Array, coefficients: Array) -> Array:
    """Return the correction in rad, as rows by joints. `coefficients` are joints by terms."""
    return np.asarray(np.einsum("krj,jk->rj", terms, coefficients[:, : len(terms)]))


def inverse(error: Array, coefficients: Array) -> Array:
    """Return the change of the command that takes an `error` away, as rows by joints.

    The terms fit only as fast as the moves are. So this inverts the simplest servo that has
    their first two: a delay for each joint, and one first-order lag for all.
    """
    leads, bends = coefficients[:, :2].T * np.reshape(_LINEAR_SIZES[:2], (2, 1))
    lag = _SPAN * np.sqrt(max(-2 * np.median(bends), 0.0))
    sharpened, rows = error + lag * np.gradient(error, axis=0), np.arange(len(error))
    columns = zip(sharpened.T, _SPAN * leads - lag, strict=True)
    return np.transpose([np.interp(rows + lead, rows, column) for column, lead in columns])


def refined(earlier: ServoEstimate, terms: Array, needed: Array, scale: Array) -> ServoEstimate:
    """Return the estimate after a run that would have been exact with the correction `needed`.

    The run's shift in time is free, so a multiple of its velocity says nothing.
    """
    speeds = np.maximum(earlier.speeds, _top_speeds(terms))
    # Until then, the error depends on how the last move has ended, of which no term knows.
    travel = np.abs(terms[0]).cumsum(axis=0) / (_LINEAR_SIZES[0] * _SPAN)
    telling = (travel > _SLACK * scale) | (travel[-1] < _SLACK * scale)
    terms, needed = terms * telling, needed * telling
    velocity = terms[0]
    joints, columns = len(scale), np.ascontiguousarray(terms.T)
    blocks, pulls = columns.swapaxes(1, 2) @ columns, np.einsum("jrk,rj->jk", columns, needed)
    along = np.einsum("jrk,rj->jk", columns, velocity)
    left = _FIRST_LEFT * needed
    for _ in range(
        _WEIGHINGS
    ):  # A run counts the more, the less of it the terms leave unexplained.
        weights = _weights(left, scale)
        information = np.einsum("ij,j,jkl->ikjl", np.eye(joints), weights, blocks)
        shift, speed = np.ravel(along * weights[:, None]), np.sum(weights * velocity**2)
        information = information.reshape(joints * TERMS, -1) - np.outer(shift, shift) / speed
        moment = np.ravel(pulls * weights[:, None])
        moment -= shift * np.sum(weights * velocity * needed) / speed
        information += _KEPT * earlier.information
        moment += _KEPT * earlier.moment
        coefficients, covariance = _posterior(information, moment, joints)
        left = off_path(needed - predicted(terms, coefficients), velocity, scale)
    return ServoEstimate(coefficients, covariance, information, moment, speeds, *earlier[5:])


def foreseen(estimate: ServoEstimate, terms: Array, scale: Array) -> Array:
    """Return the correction of a new move, as far as the runs so far make it sure."""
    # A joint that has only crept so far has shown its friction, and nothing of its servo.
    needed = np.minimum(_top_speeds(terms) / _FASTER, _BRISK * scale)
    tried = np.minimum(estimate.speeds / (needed + 1e-12), 1.0)
    correction, velocity = predicted(terms, estimate.coefficients) * tried**2, terms[0]
    aside = off_path(correction, velocity, scale)
    joints, columns = len(scale), terms[:, ::_SPAN].T / scale[:, None, None]
    aside, velocity = aside[::_SPAN], velocity[::_SPAN]
    covariance = estimate.covariance
    own = np.einsum("jkjl->jkl", covariance.reshape(joints, TERMS, joints, TERMS))
    along = np.einsum("jrk,rj->jk", columns, velocity / scale).ravel()
    doubt = np.sum(own * (columns.swapaxes(1, 2) @ columns))
    doubt -= along @ covariance @ along / np.sum((velocity / scale) ** 2)
    doubt += aside.size * (estimate.surprise / _CREST) ** 2
    sure = 1 - doubt / max(np.sum((aside / scale) ** 2), doubt, 1e-300)
    return cautious(correction * sure, rms(aside / scale), scale)


def off_path(error: Array, velocity: Array, scale: Array) -> Array:
    """Return `error` without what one shift in time explains."""
    along = velocity / scale**2
    return np.asarray(error - velocity * np.sum(error * along) / np.sum(velocity * along))


def _posterior(information: Array, moment: Array, joints: int) -> tuple[Array, Array]:
    """Return the coefficients and their covariance.

    Each is a part that all joints share, and a joint's own. How large those are is fitted too, so
    that a term which this arm does not need takes nothing from one that it does.
    """
    common = np.full((joints, joints), 1 / joints)
    shared, own = np.full(TERMS, float(joints)), np.ones(TERMS)
    for _ in range(_SIZINGS):
        prior = np.kron(common, np.diag(1 / shared)) + np.kron(
            np.eye(joints) - common, np.diag(1 / own)
        )
        covariance = np.linalg.inv(information + prior)
        coefficients = (covariance @ moment).reshape(joints, TERMS)
        spread = np.einsum("ikjk->kij", covariance.reshape(joints, TERMS, joints, TERMS))
        squares = spread + np.einsum("ik,jk->kij", coefficients, coefficients)
        shared = np.sum(squares * common, axis=(1, 2))
        own = (np.trace(squares, axis1=1, axis2=2) - shared) / max(joints - 1, 1) + _LEAST_SIZE**2
        shared, own = np.minimum(shared + _LEAST_SIZE**2, joints), np.minimum(own, 1.0)
    return coefficients, covariance


def _weights(left: Array, scale: Array) -> Array:
    """Return the weight of a row for each joint. A smooth error says little new from row to row."""
    squares = np.mean(left**2, axis=0) + (_FLOOR * scale) ** 2
    novelty = np.sqrt(np.mean(np.diff(left, axis=0) ** 2, axis=0) / squares) / np.pi
    return np.asarray(novelty.clip(1 / len(left), STEP / _INDEPENDENT) / squares)


def _top_speeds(terms: Array) -> Array:
    return np.asarray(np.abs(terms[0]).max(axis=0) / (_LINEAR_SIZES[0] * _SPAN * STEP))


def _change(values: Array) -> Array:
    return later(values, _SPAN // 2) - later(values, -_SPAN // 2)


def _direction(velocity: Array) -> Array:
    """Return the sign of each joint's last motion, or at the start that of its first."""
    moving = np.abs(velocity) > _MOVING
    rows = np.where(moving, np.arange(len(velocity))[:, None], moving.argmax(axis=0))
    return np.take_along_axis(np.sign(velocity) * moving, np.maximum.accumulate(rows), axis=0)


def _loads(states: Array, model: ArmModel | None) -> tuple[Array, Array]:
    """Return the shares of each effort limit that gravity takes, and that the motion takes."""
    if model is None:
        return 0 * states[:, 0], 0 * states[:, 0]
    rows = np.linspace(0, len(states) - 1, min(len(states) // _SPAN, _MOST_POSES)).astype(int)
    some = states[rows]
    weight = np.array([model.gravity(state[0]) for state in some])
    inertial = np.array([model.inverse_dynamics(*state) for state in some]) - weight
    limit = np.where(np.isfinite(model.effort_limit), model.effort_limit, _USUAL_LIMIT)
    every = np.arange(len(states), dtype=float)
    return resampled(every, rows, weight / limit), resampled(every, rows, inertial / limit)
