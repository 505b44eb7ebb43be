"""Puts what was measured into the parameters, and nothing else.

A friction is also written if its interval excludes the file's value, even as 0. `loop_delay` is
left as it was if the log is another controller's bag, has another rate than `sample_time`, or is a
CSV file that shows no delay.
"""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.identify.identification import Identification, JointEstimate
from qdob_ros.design.identify.response import Points
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.transfer import ComplexArray

_WIDEST_FRICTION = 0.5  # of the value; feedforward that is further off is worse than none


def measured_parameters(
    name: str, joint: JointEstimate, given: ControllerConfig, delay: float | None
) -> dict[str, float | list[float] | str]:
    """Return the parameters that the run gives for one joint, in place of the `given` ones.

    `delay` is the run's in whole samples times the sample time, in s, if it is known.
    """
    values: dict[str, float | list[float] | str] = {}
    for key, estimate, widest in (
        ("model.{}.coulomb_friction", joint.coulomb_friction, _WIDEST_FRICTION),
        ("model.{}.viscous_friction", joint.viscous_friction, 2 * _WIDEST_FRICTION),
    ):
        if estimate.within(widest) or estimate.excludes(given[key.format(name)]):
            values[key] = _rounded(max(estimate.value, 0.0))
    if joint.encoder_step <= 1:
        values["model.{}.encoder_step"] = _rounded(joint.encoder_step)
    if not joint.problem:
        inertia, rotor = joint.inertia.value, joint.rotor_inertia
        values["gains.{}.inertia"] = _rounded(inertia)
        # A geared joint has a rotor, even if the run cannot tell it from none. On a direct drive,
        # a false one would make the arm's light modes seem far heavier than they are.
        if given[f"model.{name}.rotor_inertia"] and np.isfinite(rotor.value):
            values["model.{}.rotor_inertia"] = _rounded(max(rotor.value, rotor.uncertainty / 4))
        elif np.isfinite(rotor.value):
            values["model.{}.rotor_inertia"] = _rounded(rotor.value if rotor.within(1.0) else 0.0)
        if joint.response is not None and delay is not None:
            omega = joint.response.frequencies
            relative, uncertainty = relative_response(joint.response, inertia, delay)
            rows = np.column_stack([omega, np.abs(relative), np.angle(relative), uncertainty])
            values["model.{}.response"] = [round(_rounded(x), 3) for x in rows.ravel()]
            modes = [_rounded(x) for x in resonance_rows(joint).ravel()]
            # A run that did not reach a resonance does not disprove one.
            if modes:
                values["model.{}.resonances"] = modes
    return {pattern.format(name): value for pattern, value in values.items()}


def relative_response(points: Points, inertia: float, delay: float) -> tuple[ComplexArray, Array]:
    """Return the values and their uncertainty, over a rigid joint's with `delay` in s."""
    advance = np.exp(1j * points.frequencies * delay)
    return points.values * inertia * advance, points.uncertainty * inertia


def resonance_rows(joint: JointEstimate) -> Array:
    """Return a row of ω in rad/s, ζ and a for each resonance."""
    rows = [(x.frequency.value, x.damping.value, x.strength.value) for x in joint.resonances]
    return np.reshape(rows, (-1, 3))


def whole_delay(result: Identification) -> float | None:
    """Return the run's `loop_delay` in s, if it is known."""
    return None if result.loop_delay is None else result.loop_delay * result.sample_time


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
