"""The paper's two figures: summed amplitudes of the x, y, z and the roll, pitch, yaw errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qdob_ros.analysis.spectrum import HARMONICS, Periods, Spectrum, harmonics_of, spectrum_of
from qdob_ros.arrays import Array

_POINTS = 4 * HARMONICS  # in a period; twice what the highest harmonic needs
_TRACE_POINTS = 4000  # several to a pixel, and each costs two forward kinematics


class Kinematics(Protocol):
    """What is needed of a robot model, so that this module does not load Pinocchio.

    It may also have `prismatic`, a mask of the joints that slide.
    """

    def pose(self, position: Array, /) -> Array:
        """Return x, y, z in m and roll, pitch, yaw in rad for the joint positions."""
        ...


@dataclass(frozen=True)
class EndEffector:
    """The error of the end effector. Position is in m, orientation in rad."""

    position_harmonics: Array
    """|x| + |y| + |z| at each harmonic, from the fundamental on."""

    orientation_harmonics: Array
    """|roll| + |pitch| + |yaw| at each harmonic."""

    spectrum: Spectrum
    """The same two sums at every frequency."""

    time: Array
    """Times of `error`, in s, thinned out over the whole log."""

    error: Array
    """Times by x, y, z, roll, pitch, yaw."""


def load_model(urdf: str, joints: Sequence[str]) -> Kinematics:
    """Return the robot's model. Only this needs Pinocchio."""
    from qdob_ros.robot.model import RobotModel

    return RobotModel(urdf, joints)


def end_effector_errors(
    model: Kinematics, reference: Periods, error: Periods, trace: tuple[Array, Array, Array]
) -> EndEffector:
    """Return the sums over the steady periods. `trace` is the log's time, reference and error."""
    repeating = _band_limited_pose_error(model, reference.mean[None], error.mean[None])
    harmonics = _sums(harmonics_of(repeating[0]))
    recent = _band_limited_pose_error(model, reference.newest(), error.newest())
    spectrum = spectrum_of(recent, error.period)
    time, references, errors = (x[:: len(x) // _TRACE_POINTS + 1].copy() for x in trace)
    return EndEffector(
        position_harmonics=harmonics[0],
        orientation_harmonics=harmonics[1],
        spectrum=Spectrum(spectrum.frequencies, _sums(spectrum.amplitudes)),
        time=time,
        error=pose_error(model, references, errors),
    )


def pose_error(model: Kinematics, reference: Array, error: Array) -> Array:
    """Return the commanded pose less the reached one, for each row of joint values."""
    result = np.array(
        [model.pose(q) - model.pose(q - e) for q, e in zip(reference, error, strict=True)]
    )
    result[:, 3:] = (result[:, 3:] + np.pi) % (2 * np.pi) - np.pi
    return result


def _band_limited_pose_error(model: Kinematics, reference: Array, error: Array) -> Array:
    """Return the pose error on fewer points, as forward kinematics is the costly step.

    The error loses its high frequencies first, or they would fold onto the harmonics.
    """
    count, points, joints = error.shape
    fewer = min(points, _POINTS)
    bins = np.fft.rfft(error.reshape(-1, joints), axis=0)[: count * fewer // 2 + 1]
    thinned = np.fft.irfft(bins, count * fewer, axis=0) * fewer / points
    nearest = np.round(np.arange(fewer) * points / fewer).astype(int)
    poses = pose_error(model, reference[:, nearest].reshape(-1, joints), thinned)
    return poses.reshape(count, fewer, 6)


def _sums(amplitudes: Array) -> Array:
    return np.array([amplitudes[:3].sum(axis=0), amplitudes[3:].sum(axis=0)])
