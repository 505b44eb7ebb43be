"""The baselines' linear analysis: sampled joints with delay and resonances, in a coupled arm.

Frequencies are angles, in rad per sample. A *case* is a mass matrix and a delay in samples.
"""

import numpy as np
from baselines_laws import Learning, PdDob, Pid
from scipy.linalg import block_diag, expm

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig

_GRID_POINTS = 240  # about 3 % apart
_POINTS_PER_MODE = 50  # more, within 4 half-widths of each resonance and antiresonance
_SLOWEST = 0.1  # rad/s; far below any usable loop


class SampledJoint:
    """From a held acceleration command to position and velocity, without the delay."""

    def __init__(self, resonances: Array, sample_time: float) -> None:
        """Each row of `resonances` is a frequency in rad/s, a damping ratio and a strength."""
        modes = [(0.0, 0.0, 1.0), *resonances]
        rates = block_diag(*([[0, 1], [-(w**2), -2 * z * w]] for w, z, _ in modes), 0)
        rates[1:-1:2, -1] = 1
        held = expm(rates * sample_time)
        self.transition, self.input = held[:-1, :-1], held[:-1, -1:]
        self.outputs = np.hstack([strength * np.eye(2) for *_, strength in modes])

    def response(self, angles: Array) -> tuple[Array, Array]:
        """Return the position and the velocity, over the acceleration."""
        shift = np.exp(1j * angles)[:, None, None] * np.eye(len(self.input))
        states = np.linalg.inv(shift - self.transition) @ self.input
        return tuple((self.outputs @ states)[..., 0].T)


class LinearArm:
    """The arm of a parameter file. Responses are frequencies by joints, or by joints twice."""

    def __init__(self, config: ControllerConfig, angles: Array | None = None) -> None:
        self.sample_time, self.delay = config.sample_time, config.loop_delay
        self.inertia = config.gains.inertia
        self.joints = [SampledJoint(rows, self.sample_time) for rows in config.model.resonances]
        self.angles = _grid(config) if angles is None else angles
        self.shares = np.gradient(self.angles) / np.pi
        """Of white noise's power, at each frequency."""

        responses = np.array([joint.response(self.angles) for joint in self.joints])
        self._position, self._velocity = responses.transpose(1, 2, 0)
        self._difference = (1 - np.exp(-1j * self.angles))[:, None] / self.sample_time
        self.alone = self.inertia * self._inverse(self.delay)
        """1/P of each joint alone, at its nominal inertia and delay, in N·m/rad."""

    def inverse_plant(self, mass: Array, delay: int) -> Array:
        """Return the matrix 1/P of a case, in N·m/rad."""
        return mass * self._inverse(delay)[:, None, :]

    def inverse_model(self, angles: Array) -> Array:
        """Return the acceleration over the position that learning assumes, in 1/s².

        The hold's zero at the Nyquist frequency has no inverse, so only its phase is undone.
        """
        inverse = np.zeros((len(angles), len(self.joints)), complex)
        moving = angles > 0
        positions = np.array([joint.response(angles[moving])[0] for joint in self.joints]).T
        lead = np.exp(1j * angles * self.delay) * np.cos(angles / 2) ** 2
        inverse[moving] = lead[moving, None] / positions
        return inverse

    def gain(self, law: Pid | PdDob, joint: int | None = None) -> Array:
        """Return K, in N·m/rad. With a `joint`, the law's values are candidates for that one."""
        if not (isinstance(law, Pid) and law.exact_velocity):
            return self.noise_gain(law)
        speed = self._velocity / self._position
        speed = speed if joint is None else speed[:, [joint]]
        return self.noise_gain(law) + law.d * speed

    def noise_gain(self, law: Pid | PdDob) -> Array:
        """Return the way from an encoder's rounding to the effort, in N·m/rad."""
        s = self._difference
        if isinstance(law, Pid):
            return law.p + law.i / s + (0 if law.exact_velocity else law.d * s)
        pd = law.kp + law.kd * law.derivative_cutoff * s / (s + law.derivative_cutoff)
        return pd * (1 + law.cutoff / s) + law.cutoff * law.inertia * s

    def compliance(self, law: Pid | PdDob, mass: Array, delay: int) -> Array:
        """Return the matrix from a disturbance to the motion in a case, in rad/(N·m)."""
        return np.linalg.inv(self.inverse_plant(mass, delay) + _diagonal(self.gain(law)))

    def sensitivity_and_noise(
        self, law: Pid | PdDob, learning: Learning | None = None, joint: int | None = None
    ) -> tuple[Array, Array]:
        """Return each joint's nominal |S|, and its RMS effort over RMS rounding in N·m/rad."""
        plant = self.alone if joint is None else self.alone[:, [joint]]
        sensitivity = abs(plant / (plant + self.gain(law, joint)))
        power = abs(self.noise_gain(law)) ** 2
        if learning is not None:
            kept = learning.filter(self.angles, self.sample_time)
            piled_up = 1 / (1 - (kept * (1 - learning.gain)) ** 2)
            power = power + abs(kept * learning.gain * plant) ** 2 * piled_up
        return sensitivity, np.sqrt(self.shares @ (power * sensitivity**2))

    def learning_loop(self, law: Pid | PdDob, model: Array, mass: Array, delay: int) -> Array:
        """Return L times the compliance of a case. It is 1 where the `model`'s mass is right."""
        inverse = model * self.inverse_model(self.angles)[:, None, :] + _diagonal(self.gain(law))
        return inverse @ self.compliance(law, mass, delay)

    def is_stable(self, law: Pid | PdDob, mass: Array, delay: int) -> bool:
        """Tell from its poles whether the feedback loop of a case is stable."""
        count, step = len(self.joints), self.sample_time
        transition = block_diag(*(joint.transition for joint in self.joints))
        drive = block_diag(*(joint.input for joint in self.joints)) @ np.linalg.inv(mass)
        outputs = block_diag(*(joint.outputs for joint in self.joints))
        # Each signal is a matrix that gives it from the state of the whole loop.
        state = np.eye(len(transition) + (3 + delay) * count)
        plant, rest = state[: len(transition)], state[len(transition) :]
        integral, last_error, rate, *on_the_way = rest.reshape(3 + delay, count, -1)
        error = -outputs[::2] @ plant
        velocity_error = (error - last_error) / step
        if isinstance(law, Pid):
            p, i, d = (value[:, None] for value in (law.p, law.i, law.d))
            if law.exact_velocity:
                velocity_error = -outputs[1::2] @ plant
            integral, rate = integral + step * i * error, 0 * rate
            effort = p * error + integral + d * velocity_error
        else:
            kp, kd, corner, cutoff, inertia = (value[:, None] for value in vars(law).values())
            rate = (rate + corner * (error - last_error)) / (1 + corner * step)
            pd = kp * error + kd * rate
            integral = (cutoff > 0) * integral + step * cutoff * pd
            effort = pd + integral + cutoff * inertia * velocity_error
        *on_the_way, acting = effort, *on_the_way
        after = np.vstack([transition @ plant + drive @ acting, integral, error, rate, *on_the_way])
        return bool(abs(np.linalg.eigvals(after)).max() < 1)

    def _inverse(self, delay: int) -> Array:
        return np.exp(1j * self.angles * delay)[:, None] / self._position


def _diagonal(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])


def _grid(config: ControllerConfig) -> Array:
    step, highest = config.sample_time, 0.995 * np.pi
    # The loops' bandwidths are in the upper part, so that gets most of the points.
    parts = [np.geomspace(_SLOWEST * step, 0.004, 25), np.geomspace(0.004, highest, _GRID_POINTS)]
    for frequency, damping, strength in np.vstack(config.model.resonances):
        band = np.exp(damping * np.linspace(-4, 4, _POINTS_PER_MODE))
        parts.append(frequency * step * band)
        if strength > -1:
            parts.append(frequency * step * band / np.sqrt(1 + strength))
    angles = np.unique(np.concatenate(parts))
    return angles[angles <= highest]
