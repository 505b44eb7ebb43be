"""Turns a recorded run into equations of motion that are linear in a joint's unknowns.

    effort, delayed = inertia·acceleration + Coulomb·sign(velocity) + viscous·velocity + rest

The rest is what the other joints' accelerations, speeds and angles do, the change of the mass
matrix along the way, and any smooth function of the joint's own angle: gravity, cables, torque
ripple. Both sides pass the same low-pass window, which leaves the equation true and takes the
encoder's noise out of the acceleration.

An ordinary motion is too plain to tell so many terms apart. For it, a model can give the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, Mask
from qdob_ros.design.identify.signals import Signals

WINDOW = 0.05
"""In s. It passes the motion's ripple, and lies below most structural modes."""

_LOAD_DEGREE = 9  # of a polynomial in the angle; it follows gravity and a few waves of ripple
_SLOWEST_SLIDE = 0.1  # of the joint's usual speed; slower, friction is not yet constant
_MOST_POSES = 100
_MOST_ROWS = 6000  # for each joint; it bounds the time of a fit on a long log


@dataclass(frozen=True)
class Equations:
    """One row for each window in which a joint slid one way without sticking."""

    terms: Array
    """Acceleration, sign of the velocity, velocity, the other joints' accelerations, and more."""

    efforts: Array
    """A column for each trial delay, in N·m."""

    position: Array
    """In rad."""

    acceleration_noise: float
    """RMS of what the encoder's noise adds to the acceleration, in rad/s²."""

    motion: Array
    """Every joint's position, velocity and acceleration, as (3, rows, joints)."""

    time: Array
    """In s."""

    coupled: bool = True
    """Whether the terms have the other joints' accelerations."""

    def without_viscous_friction(self) -> "Equations":
        """Return the equations in which Coulomb friction stands for both."""
        return replace(self, terms=self.terms * (np.arange(self.terms.shape[1]) != 2))


class Regression:
    """The equations of one run, through one window."""

    def __init__(self, signals: Signals, delays: Array, window: float = WINDOW) -> None:
        """`delays` are the trial ones, in samples, and `window` is in s."""
        self._signals, self._delays = signals, delays
        self._window = signals.window(window)
        self._motion = np.array(
            [signals.derivative(signals.position, order, self._window) for order in range(3)]
        )
        curvature = signals.kernel(2, self._window)
        self._usable = signals.sound_for(len(curvature) + 2 * int(delays.max() + 2))
        self._noise = signals.encoder_noise(self._usable) * np.linalg.norm(curvature)

    def equations(self, joint: int, slowest: float = _SLOWEST_SLIDE) -> Equations:
        """Return those of the joint with this index, above a share of its usual speed."""
        signals, window = self._signals, self._window
        own = signals.position[:, joint]
        rows = np.flatnonzero(self._usable & _sliding(own, len(window), slowest))
        rows = rows[:: max(len(window) // 8, len(rows) // _MOST_ROWS + 1)]
        motion = smooth, velocity, acceleration = self._motion[:, rows]
        scaled = (own - (own.max() + own.min()) / 2) / (np.ptp(own) / 2 + 1e-12)
        load = signals.derivative(np.polynomial.legendre.legvander(scaled, _LOAD_DEGREE), 0, window)
        others = np.delete(np.stack([acceleration, smooth]), joint, axis=2)
        speed = velocity[:, joint]
        away = (own[rows] - own.mean())[:, None]
        changes = *(away * others), away * acceleration[:, joint, None]
        rest = *others, load[rows], *changes, speed[:, None] * velocity
        terms = np.column_stack([acceleration[:, joint], np.sign(speed), speed, *rest])
        # A second difference of angles answers to the mean effort of the two samples it spans.
        mean_effort = signals.derivative(signals.impulse[:, joint], 1, window)
        efforts = np.interp(rows[:, None] - self._delays, np.arange(len(own)), mean_effort)
        return Equations(
            terms,
            efforts,
            own[rows],
            float(self._noise[joint]),
            motion,
            np.asarray(rows * signals.sample_time),
        )


def with_model(rows: Equations, model: ArmModel, joint: int) -> Equations:
    """Return the equations with the model's torques as the rest. Gravity's size is left open."""
    states = rows.motion.swapaxes(0, 1)
    gravity = np.array([model.gravity(state[0])[joint] for state in states])
    moving = np.array([model.inverse_dynamics(*state)[joint] for state in states]) - gravity
    known = moving - mean_inertia(model, rows.motion[0])[joint] * rows.terms[:, 0]
    terms = np.column_stack([rows.terms[:, :3], np.ones_like(gravity), gravity])
    return replace(rows, terms=terms, efforts=rows.efforts - known[:, None], coupled=False)


def mean_inertia(model: ArmModel, poses: Array) -> Array:
    """Return the diagonal of the mass matrix in kg·m², averaged over `poses` in rad."""
    return np.mean([np.diag(model.mass_matrix(x)) for x in some_of(poses)], axis=0)


def some_of(poses: Array) -> Array:
    """Return enough of `poses` for a mean over them."""
    return poses[:: len(poses) // _MOST_POSES + 1]


def _sliding(angle: Array, span: int, share: float) -> Mask:
    # A shorter window than the fit's, which would smooth over a brief stop.
    velocity = uniform_filter1d(np.gradient(angle), span // 6 * 2 + 1)
    slowest = share * np.percentile(np.abs(velocity), 95)
    forward = minimum_filter1d(velocity, span) > slowest
    return forward | (maximum_filter1d(velocity, span) < -slowest)
