"""The stability test at the points of a measured frequency response.

`margins.py` tests the joint's model, whose resonances were fitted to those points. What the fit
leaves out is tested here, for every response within a point's uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.linear_arm import flexibility
from qdob_ros.stability.loop import sampled_inertia
from qdob_ros.stability.transfer import ComplexArray, LinearLaw


@dataclass(frozen=True)
class MeasuredResponse:
    """One joint's response over that of a rigid one with `loop_delay`."""

    frequencies: Array
    """In rad/s."""

    measured: ComplexArray

    uncertainty: Array
    """The radius about each measured value within which the true one lies."""

    modelled: ComplexArray
    """What the joint's resonances give."""

    @classmethod
    def of(cls, config: ControllerConfig, joint: int) -> "MeasuredResponse | None":
        """Return what the parameters hold of the joint with this index, if anything."""
        rows = config.model.response[joint]
        rows = rows[rows[:, 0] < np.pi / config.sample_time]
        if not len(rows):
            return None
        frequencies, gain, phase, uncertainty = rows.T
        modelled = flexibility(config.model.resonances[joint], frequencies)
        return cls(frequencies, gain * np.exp(1j * phase), uncertainty, modelled)

    def risks(self, law: LinearLaw, inertia: float, delay: int, filters: Array | float) -> Array:
        """Return, cases by frequencies, a figure that is below 1 where the loop stays stable.

        It is the greater of two: how much of the way to −1 the direct loop can have gone from the
        model's, and the contraction. `law` is of one joint, and `filters` bounds |Φ|.
        """
        rigid = inertia * sampled_inertia(self.frequencies, law.sample_time, delay)
        direct, learning = (part[..., 0] / rigid for part in law.response(self.frequencies))
        misfit = np.abs(self.measured - self.modelled) + self.uncertainty
        approach = np.abs(direct) * misfit / np.abs(1 + direct * self.modelled)
        approach = np.minimum(approach, self._inverse_misfit() / np.abs(1 / self.modelled + direct))
        # The contraction maps the circle of uncertainty to a circle: add its centre and radius.
        slope, radius = direct - learning, self.uncertainty
        above, below = 1 + slope * self.measured, 1 + direct * self.measured
        centre = np.abs(above * below.conj() - slope * direct.conj() * radius**2)
        room = np.abs(below) ** 2 - np.abs(direct * radius) ** 2
        contraction = filters * (centre + np.abs(learning) * radius) / np.maximum(room, 1e-12)
        return np.maximum(approach, np.where(approach < 1, contraction, 0))

    def _inverse_misfit(self) -> Array:
        """Return the same misfit between the inverses, on a resonance, and elsewhere infinity.

        A peak that has moved a little is far from the model's, while their inverses are both small.
        """
        room = np.abs(self.measured) ** 2 - self.uncertainty**2
        on_peak = (np.abs(self.modelled) > 1) & (room > 1)
        room = np.where(on_peak, room, 1)
        misfit = np.abs(self.measured.conj() / room - 1 / self.modelled) + self.uncertainty / room
        return np.where(on_peak, misfit, np.inf)
