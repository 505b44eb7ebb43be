"""The motion for `qdob identify`: a slow sweep of every joint, with a chirp on top.

The sweep keeps the joint sliding, so that its friction is constant. The chirp repeats every second.
Its acceleration shows the inertia, its phase the delay, and its high end the resonances.

The chirp goes from 2 to 60 Hz, or to an eighth of the sampling rate, and takes up to 15 % of the
effort limit.
"""

import math
from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.watch.force import ForceFit, torque_doubt
from qdob_ros.design.start.pose import load_shares
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.curves import Harmonics
from qdob_ros.robot.model import RobotModel
from qdob_ros.units import threshold_scale

PERIOD = 6.0
"""In s. Each stroke then lasts long enough to tell tones that are 1 Hz apart."""

_SWEEP = 0.3  # rad, by which a joint turns either way
_TONES = (2, 60)  # Hz; from above the sweep's own ripple to twice the highest usual resonance
_SAMPLES_PER_WAVE = 8  # of the highest tone, at the least
_FLATTENING = 0.05  # of the third harmonic; it evens out the speed, and hastens the turn
# A tone's speed over the sweep's, by its frequency in Hz. From 9 Hz on, a resonance can make it
# tenfold, and must not reverse the motor. Higher up, the torque must be enough to cross backlash.
_TONE_SPEED = ((5, 9, 14, 20), (0.045, 0.008, 0.008, 0.012))
_TONE_EFFORT = 0.016  # of the effort limit, for one tone; all together peak at about 0.15
_MOST_ACCELERATION = 1.2  # rad/s², for one tone; all together stay near half the limit
_SPEED_SHARE = 0.5  # of the velocity limit, for the sweep
_LIMIT_SHARE = 0.6  # of a limit on the effort or its rate; the rest is for the feedback
_LIGHTEST_ROTOR = 0.2  # of the guess, down to which the chirp must not seem a contact
_LIGHTEST_LINKS = 0.8  # of the URDF's, likewise
_FORCE_SHARE = 0.8  # of that force, as the feedback and the other joints add to it
_QUIETER = 0.8  # factor by which a chirp that does not fit is made weaker
_MOST_TRIES = 60  # after which it is a millionth of the first


def widest_sweep(speed_limit: Array, scale: Array) -> Array:
    """Return how far each joint may turn either way in rad, given its velocity limit in rad/s."""
    return np.minimum(_SWEEP * scale, _SPEED_SHARE * speed_limit * PERIOD / math.tau)


def fitting_excitation(
    config: ControllerConfig, model: RobotModel, pose: Array, sweep: Array
) -> list[Harmonics]:
    """Return the motion about `pose`, whose chirp fits the limits of `config` with room to spare.

    Those are the efforts, their rates, and `contact_force`: where the arm is lighter than guessed,
    the chirp leaves a torque unexplained that looks like a contact.
    """
    limits, step, scale = config.limits, config.sample_time, threshold_scale(model.prismatic)
    strengths = np.array([limits.effort, limits.effort_rate]) / config.gains.inertia
    poses, rotors = pose + np.outer((-1, 0, 1), sweep), np.diag(config.model.rotor_inertia)
    masses = np.array([model.mass_matrix(each) for each in poses])
    lighter = _LIGHTEST_LINKS * (masses - rotors) + _LIGHTEST_ROTOR * rotors
    surprise = masses @ np.linalg.pinv(lighter) @ masses - masses
    fits = [ForceFit(model.levers(each), torque_doubt(limits.effort)) for each in poses]
    spare = limits.effort * (1 - load_shares(model, pose, sweep) * (not config.carries_own_weight))
    for _ in range(_MOST_TRIES):
        motion = _excitation(sweep, strengths[0], strengths[1], scale, step)
        chirp = np.array([_accelerations(curve, round(PERIOD / step)) for curve in motion])
        efforts, unexplained = masses @ chirp, surprise @ chirp
        hard = np.abs(efforts).max(axis=(0, 2)) > _LIMIT_SHARE * spare
        sudden = (
            np.abs(np.diff(efforts)).max(axis=(0, 2)) > _LIMIT_SHARE * limits.effort_rate * step
        )
        peaks = np.abs(chirp).max(axis=1)
        pushing = _pushing(fits, unexplained, surprise * peaks, _FORCE_SHARE * config.contact_force)
        if not (hard | sudden | pushing).any():
            break
        # A joint's effort also comes from the other joints' chirps, so the largest parts give way.
        shares = np.abs(masses).max(axis=0) * peaks
        causes = shares >= shares.max(axis=1, keepdims=True) / 2
        weaker = [causes[hard].any(axis=0) | pushing, causes[sudden].any(axis=0)]
        strengths[0] = np.minimum(strengths[0], _MOST_ACCELERATION * scale / _TONE_EFFORT)
        strengths *= np.where(weaker, _QUIETER, 1)
    return [replace(curve, offset=float(x)) for curve, x in zip(motion, pose, strict=True)]


def _pushing(fits: list[ForceFit], together: Array, alone: Array, most: float) -> Mask:
    """Return the joints that do the most to a force above `most` in N, or none if there is none.

    For each of `fits`, `together` has the torques by time, and `alone` those of each joint's chirp.
    """
    whole, parts = [], []
    for fit, torques, own in zip(fits, together, alone, strict=True):
        whole += [fit.force(peak).size for peak in torques.T[np.abs(torques).argmax(axis=1)]]
        parts.append([fit.force(each).size for each in own.T])
    sizes = np.max(parts, axis=0)
    return np.asarray((sizes >= sizes.max() / 2) & (max(whole) > most))


def _accelerations(curve: Harmonics, samples: int) -> Array:
    """Return one period's in rad/s², which an FFT gives far sooner than `curve` itself."""
    rates = math.tau / curve.period * np.arange(1, len(curve.sines) + 1)
    spectrum = -(rates**2) * (np.array(curve.cosines) - 1j * np.array(curve.sines))
    return np.fft.irfft(np.append(0, spectrum), samples) * samples / 2


def _excitation(
    sweep: Array, acceleration: Array, jerk: Array, scale: Array, sample_time: float
) -> list[Harmonics]:
    """Return each joint's motion about zero.

    `acceleration` is what its effort limit gives it, and no tone has more than `jerk` in rad/s³.
    `scale` is 1 for a joint that turns, and the metres that stand for a radian for one that slides.
    """
    rate = math.tau / PERIOD
    highest = min(_TONES[1], math.floor(1 / (_SAMPLES_PER_WAVE * sample_time)))
    curves = []
    for index, size in enumerate(sweep):
        # Joints that are neighbours get different tones, and are never at one pitch together.
        orders = round(PERIOD) * np.arange(_TONES[0], highest) + index % round(PERIOD)
        omega = rate * orders
        strongest = min(_TONE_EFFORT * acceleration[index], _MOST_ACCELERATION * scale[index])
        speeds = np.interp(omega / math.tau, *_TONE_SPEED) * size * rate
        tones = np.minimum(np.minimum(speeds * omega, strongest), jerk[index] / omega)
        # Each tone takes a part of the second in proportion to its power, which keeps peaks low.
        powers = np.maximum(tones / strongest, tones * omega / jerk[index]) ** 2
        moments = np.cumsum(powers) / np.sum(powers) + index / len(sweep)
        phases = -math.tau * np.cumsum(moments)
        sines, cosines = np.zeros((2, orders.max(initial=3)))
        sines[orders - 1], cosines[orders - 1] = tones / omega**2 * [np.cos(phases), np.sin(phases)]
        cosines[[0, 2]] = size * np.array([1 - _FLATTENING, _FLATTENING])
        rounded = (tuple(float(f"{x:.3g}") for x in each) for each in (sines, cosines))
        curves.append(Harmonics(PERIOD, 0.0, *rounded))
    return curves
