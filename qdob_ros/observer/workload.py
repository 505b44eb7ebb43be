"""Refuses an observer so large that a change of motion would keep a node from its commands.

Two jobs cannot be spread over samples: the first command after a change needs the whole filter, and
a stop or a fault frees the whole memory. With the default `guard_timeout`, taps × (joints + 3) may
be up to 500 000, and samples in a period × joints up to 4 000 000. Both bounds grow in proportion
to it.
"""

from qdob_ros.errors import ParameterError
from qdob_ros.observer.parameters import QdobParameters

# Each of these amounts takes a desktop computer 10 to 20 ms.
_FILTER_VALUES = 500_000  # taps times joints; the first output after a change reads them all
_MEMORY_VALUES = 4_000_000  # samples times joints; a stop or a fault frees them all
_SHARED_WORK = 3  # joints; what the filter does once for all of them costs as much as this many
_USUAL_PAUSE = 0.025  # s; the default guard_timeout, which the amounts above stay within


def check_workload(parameters: QdobParameters, guard_timeout: float) -> None:
    """Raise `ParameterError` if one sample's work could outlast `guard_timeout` in s."""
    design, (joints,) = parameters.filter_design(), parameters.shape or (1,)
    patience = max(guard_timeout / _USUAL_PAUSE, 1)
    rule = f"With {joints} joint(s) and a guard_timeout of {guard_timeout:g} s"
    taps, most = 2 * design.reach + 1, int(patience * _FILTER_VALUES / (joints + _SHARED_WORK))
    if taps > most:
        order = (most - 1) // (2 * sum(design.strides))
        lower = f"Lower qdob.max_order to {order}, or raise" if order else "Raise"
        raise ParameterError(
            f"qdob.max_order is {parameters.max_order} and qdob.harmonic_cutoff is "
            f"{parameters.harmonic_cutoff:g} rad/s, which gives a filter of {taps} taps. {rule}, "
            f"more than {most} would stall the loop. {lower} qdob.harmonic_cutoff or guard_timeout."
        )
    longest = patience * _MEMORY_VALUES / joints * parameters.sample_time
    if parameters.period > longest:
        raise ParameterError(
            f"qdob.period is {parameters.period:g} s. {rule}, more than {longest:.4g} s would "
            "stall the loop. Shorten it, or raise sample_time or guard_timeout."
        )
