"""Puts what was measured into the parameters, and nothing else."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.identify.identification import Identification, JointEstimate
from qdob_ros.design.identify.response import Points
from qdob_ros.stability.transfer import ComplexArray

_WIDEST_FRICTION = 0.5  # of the value; feedforward that is further off is worse than none


def measured_parameters(
    name: str, joint: JointEstimate, link_inertia: float | None, delay: float | None
) -> dict[str, float | list[float] | str]:
    """Return the parameters that the run gives for one joint.

    `link_inertia` is the URDF's in kg·m², if there is one. `delay` is the run's in whole samples
    times the sample time, in s, if it is known.
    """
    values: dict[str, float | list[float] | str] = {}
    if joint.coulomb_friction.within(_WIDEST_FRICTION):
        values["model.{}.coulomb_friction"] = _rounded(joint.coulomb_friction.value)
        if joint.viscous_friction.within(1.0):
            values["model.{}.viscous_friction"] = _rounded(joint.viscous_friction.value)
    if not joint.problem:
        inertia = joint.inertia.value
        values["gains.{}.inertia"] = _rounded(inertia)
        if link_inertia is not None:
            values["model.{}.rotor_inertia"] = _rounded(max(inertia - link_inertia, 0.0))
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
