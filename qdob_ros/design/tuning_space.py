"""The designs that `qdob tune` searches, as points in a unit cube, for a joint of unit inertia."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.observer.filter_design import FilterDesign
from qdob_ros.observer.parameters import MAX_LEAD
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.transfer import LinearLaw

DIMENSIONS = 8
"""A point's coordinates: ω_a, the lead, p, K_d, G, ω_b, g and the PD law's damping ratio."""

SHARED = 3
"""So many of the first coordinates are the same for all joints."""

_PD_DAMPING = (0.4, 1.25)  # The PD law alone holds the arm after a fault: no ringing, no sagging.
_MODEL_OVER_HARMONIC_CUTOFF = 1.05  # least ω_b/ω_a of the paper's law, which asks for more than 1
_WITH_LEAD = 0.1  # the same where a lead gives the phase, so that a quieter inverse model will do
_CUTOFF_CHOICES = (
    32  # values of ω_a, about 13 % apart; each needs a filter, so they are designed once
)
_SLOWEST_FILTER = 0.25  # of the lowest resonance; the derivative may roll off that far below it


class Candidates(NamedTuple):
    """Designs for a unit inertia, one case each."""

    law: LinearLaw

    filters: NDArray[np.int_]
    """Each one's index in `Space.filters`."""


class Space:
    """Is scaled to the bandwidth that the delay and the encoder's noise allow."""

    def __init__(self, config: ControllerConfig, noise_gains: Sequence[float]) -> None:
        """`noise_gains` are those of each joint's `Demands`."""
        self.config = config
        step = config.sample_time
        # A loop of bandwidth ω has a gain of about ω², and passes noise up to about 5ω.
        quiet = (np.square(noise_gains) / (5 * step)) ** (1 / 5)
        self.bandwidths = np.minimum(1 / ((config.loop_delay + 1.5) * step), quiet)
        """Each joint's, in rad/s."""

        resonance = np.vstack(config.model.resonances)[:, 0].min(initial=math.inf)
        self._slowest_filter = np.minimum(0.5 * self.bandwidths, _SLOWEST_FILTER * resonance)
        # A resonance adds a lag of its own, for the lead to offset.
        lag = 4 * config.loop_delay + 10 + round(math.pi / resonance / step)
        self._longest_lead = min(lag, MAX_LEAD) if config.qdob.lead else 0
        self.filters: dict[float, FilterDesign] = {}
        """By ω_a in rad/s."""

        slowest = self.bandwidths.min()
        for choice in np.geomspace(0.05 * slowest, 2 * np.median(self.bandwidths), _CUTOFF_CHOICES):
            cutoff = float(f"{choice:.3g}")
            try:
                self.filters[cutoff] = replace(
                    config.qdob,
                    harmonic_cutoff=cutoff,
                    inverse_model_cutoff=np.full(len(config.joints), 2 * cutoff),
                    lead=self._longest_lead,
                ).filter_design()
            except ParameterError:
                continue
        if not self.filters:
            raise ParameterError(
                f"qdob.period is {config.qdob.period:g} s, too short for any filter that this "
                "delay allows. Use a multiple of the period, or fewer qdob.stages."
            )

    def candidates(self, points: Array, joints: slice) -> Candidates:
        """Return the designs at `points`, rows in the unit cube: for one joint, or one for each."""

        def between(column: int, lowest: Array | float, highest: Array | float) -> Array:
            return lowest * (highest / lowest) ** points[:, column : column + 1]

        def choice(column: int, count: int) -> NDArray[np.int_]:
            return np.minimum(points[:, column] * count, count - 1).astype(int)

        bandwidth, step = self.bandwidths[joints, None], self.config.sample_time
        fastest = 4 / step  # rad/s; a low-pass then lags by only a quarter of a sample
        filters = choice(0, len(self.filters))
        cutoffs = np.array(list(self.filters))[filters, None]
        aperiodic = self.config.qdob.aperiodic_cutoff[joints, None] > 0
        least = _WITH_LEAD if self._longest_lead else _MODEL_OVER_HARMONIC_CUTOFF
        kd = between(3, 0.003 * bandwidth, bandwidth)
        law = LinearLaw(
            step,
            kp=(kd / (2 * between(7, *_PD_DAMPING))) ** 2,
            kd=kd,
            derivative_cutoff=between(4, self._slowest_filter[joints, None], fastest),
            inertia=np.ones((1, 1)),
            inverse_model_cutoff=between(5, least * cutoffs, fastest),
            aperiodic_cutoff=between(6, 0.005 * bandwidth, 0.6 * bandwidth) * aperiodic,
            learning_gain=between(2, 0.05, 2.0),
            # A lead that is on stays on, so that tuning the result again tunes it too.
            lead=1 + choice(1, self._longest_lead),  # 0 if the lead is off
        )
        return Candidates(law, filters)
