"""What the learned model finds in a log: friction, payload, and how much of the effort it foresees.

The log is replayed through the controller's own estimator. Each moment is judged by what had been
confirmed before it, so the figures are of motion that the model had not seen.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qdob_ros.analysis.logs.log import Log
from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.learned.estimator import Estimate, Estimator
from qdob_ros.learned.from_log import Recording, learn, left_of, windows
from qdob_ros.learned.terms import Terms
from qdob_ros.learned.torque import LearnedTorque
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.plan import Setup

_LONGEST = 120.0  # s at the log's end; the model settles in a third of that
_SLOWEST_RATE = 40.0  # Hz; below it, a window of seven samples blurs a move
_LEAST_MOTION = 4.0  # s, of which the later half is judged
_GEAR = (0.009, 0.02)  # a usual rotor in kg·m² and friction in N·m, for each N·m of the limit
_SPEEDS = np.linspace(0, 1, 41) ** 2  # of the highest, closer together where the curve bends


class ModelFit(NamedTuple):
    """Efforts are in N·m. Arrays end with the joints."""

    speeds: Array
    """From rest to the highest at which each joint slid, in rad/s."""

    friction: Array
    """At those speeds, under the joint's mean load. NaN for a joint that never slid."""

    times: Array
    """In s."""

    payload: Array
    """At those times, in kg. It lacks a part that the arm's own driver has been told of."""

    lacking: Array
    """RMS about its mean of the effort that the feedforward in the log left to the feedback."""

    left: Array
    """The same for the learned model."""

    error_share: float | None
    """Of the RMS error, what the same feedback would leave with it. None if it has acted."""

    arm_mass: float
    """That of the moving links in the URDF, in kg."""


def fit_model(log: Log, arm: Any) -> ModelFit | None:
    """Return the fit, or None if the log lacks efforts or motion, or `arm` its masses or limits."""
    if log.position is None or log.effort is None or not hasattr(arm, "regressor"):
        return None
    rows = slice(int(np.searchsorted(log.time, log.time[-1] - _LONGEST)), None)
    time, position, effort = log.time[rows], log.position[rows], log.effort[rows]
    whole = np.isfinite(arm.effort_limit).all() and arm.link_parameters()[:, 0].any()
    if not whole or len(time) < _SLOWEST_RATE * max(np.ptp(time), _LEAST_MOTION):
        return None
    config = _config(log, arm, Recording(time, position, effort, 0.0))
    terms = Terms(Setup(config, arm.completed(config)))
    estimator = Estimator(terms, Estimate.first(terms))
    stated = estimator.latest._replace(vector=0 * estimator.latest.vector, ripple=0 * terms.ripple)
    recording, seen = Recording(time, position, effort, config.loop_delay * config.sample_time), []
    for moment, window in windows(terms, recording):
        known = estimator.confirmed.with_payload(estimator.latest.vector[-4:])
        lacking = left_of(terms, stated, window) if config.feeds_whole_model else window.effort
        speed = np.abs(window.motion[1] * window.ways)
        seen.append((moment, known.vector[-4], speed, lacking, left_of(terms, known, window)))
        learn(estimator, window)
    if estimator.confirmed.seconds < _LEAST_MOTION:
        return None
    times, found, speeds, lacking, left = map(np.array, zip(*seen, strict=True))
    # A joint that sticks takes any effort within its friction, so there none is known to be left.
    left, lacking = (
        left * (speeds > 0),
        lacking * (speeds > 0) if config.feeds_whole_model else lacking,
    )
    moving = np.flatnonzero(speeds.any(axis=1))
    later, curve = slice(moving[len(moving) // 2], moving[-1] + 1), np.outer(_SPEEDS, speeds.max(0))
    weight = np.abs([*map(arm.gravity, position[:: len(position) // 100 + 1])]).mean(axis=0)
    torque = LearnedTorque(terms, estimator.model(estimator.confirmed))
    friction = np.where(speeds.any(axis=0), [torque.friction(x, weight) for x in curve], np.nan)
    share = None
    if log.error is not None and not (config.learns_model and log.parameters):
        error = np.transpose([np.interp(times[later], log.time, x) for x in log.error.T])
        share = _error_share(error, lacking[later], left[later])
    sizes = lacking[later].std(axis=0), left[later].std(axis=0)
    mass = float(arm.link_parameters()[:, 0].sum())
    return ModelFit(curve, friction, times, config.payload.mass + found, *sizes, share, mass)


def _error_share(error: Array, lacking: Array, left: Array) -> float:
    """Scale the error, octave by octave, as the effort that causes it shrinks."""
    octaves = 2 ** np.arange(int(np.log2(len(error) // 2 + 1)))
    window = np.hanning(len(error))[:, None]
    errors, before, after = (
        np.add.reduceat(np.abs(np.fft.rfft(window * (x - x.mean(axis=0)), axis=0)) ** 2, octaves)
        for x in (error, lacking, left)
    )
    shrunk = errors * np.minimum(after / (before + 1e-300), 1)
    return float(np.sqrt(shrunk.sum() / (errors.sum() + 1e-300)))


def _config(log: Log, arm: Any, recording: Recording) -> ControllerConfig:
    """Return the parameters that ran or, for another controller, those of a usual geared arm."""
    with suppress(ParameterError):
        ours = ControllerConfig(log.parameters)
        if ours.joints == log.joints and ours.feeds_whole_model:
            return ours.replace({"payload.mass": 0.0}) if ours.carries_own_weight else ours
    some = slice(None, None, len(recording.time) // 100 + 1)
    effort, weight = (
        np.nan_to_num(recording.effort[some]),
        [*map(arm.gravity, recording.position[some])],
    )
    given: dict[str, Any] = {
        "joints": list(log.joints),
        "sample_time": float(np.median(np.diff(recording.time))),
        "loop_delay": 0,
        "observer": "none",
        "qdob.period": 60.0,
        "qdob.harmonic_cutoff": 1.0,
        "carries_own_weight": bool(np.linalg.norm(effort) < np.linalg.norm(effort - weight)),
    }
    for joint, limit in zip(log.joints, arm.effort_limit.tolist(), strict=True):
        given |= {f"gains.{joint}.{name}": 1.0 for name in ("kp", "kd", "inertia")}
        given[f"limits.{joint}.effort"] = limit
        given[f"model.{joint}.rotor_inertia"] = _GEAR[0] * limit
        given[f"model.{joint}.coulomb_friction"] = _GEAR[1] * limit
    return ControllerConfig(given)
