"""Judges what a joint did, and says what to do about it."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.commissioning.fit import Fit
from qdob_ros.commissioning.joint_test import CLEAR_MOTION, LONGEST_RAMP, JointSetup, Measurement
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.verdict import failures

_IMPOSSIBLE = 0.6  # of the URDF's inertia or load; no CAD model is that far off
_NOTABLE = 1.5  # measured over nominal inertia, or its inverse; `qdob tune` allows for 1.2


class Diagnosis(Enum):
    """The value is the word in the table."""

    OK = "ok"
    WRONG_SIGN = "wrong sign"
    NO_RESPONSE = "no response"
    WRONG_JOINT = "wrong joint"
    TOO_STRONG = "too strong"
    TOO_LATE = "too late"
    UNCLEAR = "unclear"


@dataclass(frozen=True)
class Verdict:
    """The outcome for one joint."""

    measurement: Measurement
    finding: Diagnosis

    advice: str = ""
    """What was found and the way out. A joint that is ok may have some too."""


def judge(
    config: ControllerConfig, setup: JointSetup, measured: Measurement, masses: Array | None
) -> Verdict:
    """Judge a joint. `masses` is the mass matrix at the pose without rotors, if it is known."""
    joint, units = config.joints[setup.index], setup.units
    if measured.other_joint is not None:
        other = config.joints[measured.other_joint]
        advice = (
            f"{other} moved when {joint} was given torque. Check which drive and which encoder "
            f"the hardware plugin gives each joint. If they are right, support {other} better."
        )
        return Verdict(measured, Diagnosis.WRONG_JOINT, advice)
    if measured.peak < CLEAR_MOTION * setup.scale:
        advice = (
            f"{joint} moved {1e3 * measured.peak:.2g} {units.small} under {measured.effort:.3g} "
            f"{units.effort}. Check that its brake is open, that its drive is in torque mode, that "
            "it has room, and that its position changes when you move it by hand."
        )
        return Verdict(
            measured, Diagnosis.NO_RESPONSE, advice + _more_effort(joint, setup, measured)
        )
    if measured.sign < 0:
        advice = (
            f"{joint} moves against its torque. Move it by hand: if its position rises the way "
            "that the URDF's axis turns, reverse its effort in the hardware plugin or the drive. "
            "Otherwise reverse its position and its velocity."
        )
        return Verdict(measured, Diagnosis.WRONG_SIGN, advice)
    if measured.fit is None:
        advice = (
            f"{joint} moved up to {1e3 * measured.peak:.3g} {units.small}, but its inertia could "
            "not be told. Give it more room, and a firm support. With a coarse encoder, raise the "
            "test's travel. On a busy host, set realtime_priority."
        )
        return Verdict(measured, Diagnosis.UNCLEAR, advice + _more_effort(joint, setup, measured))
    lighter_than_urdf = None
    if masses is not None and config.model_users:
        # With the other joints free, a sound joint has only the inertia that the inverse gives.
        # So below the diagonal's counts only if it was also lifted with too little effort.
        lifted_easily = measured.effort < _IMPOSSIBLE * abs(setup.load)
        free = 1 / np.linalg.inv(masses)[setup.index, setup.index]
        least = masses[setup.index, setup.index] if lifted_easily else free
        lighter_than_urdf = least if measured.fit.inertia < _IMPOSSIBLE * least else None
    return Verdict(measured, *_judge_fit(config, setup, measured.fit, lighter_than_urdf))


def _more_effort(joint: str, setup: JointSetup, measured: Measurement) -> str:
    """Say what kept the test from giving more effort, if anything did."""
    if measured.withheld:
        return (
            " It got no more torque, since that would throw a joint whose position is frozen, if "
            f"its inertia is the file's {setup.nominal_inertia:.3g} {setup.units.inertia}. If it "
            f"is geared, add the rotor's inertia times the ratio squared to gains.{joint}.inertia."
        )
    if measured.effort >= LONGEST_RAMP * setup.effort_rate:
        return (
            f" It got all that limits.{joint}.effort_rate allows in {LONGEST_RAMP:g} s. Raise "
            "that, if the joint needs more torque to move."
        )
    if measured.effort >= setup.effort_limit:
        return (
            f" It got its whole effort limit. Set limits.{joint}.effort to at least 1.5 times its "
            "load and friction."
        )
    return ""


def _judge_fit(
    config: ControllerConfig, setup: JointSetup, fit: Fit, urdf_inertia: float | None
) -> tuple[Diagnosis, str]:
    """`urdf_inertia` is given if the joint is far too light for it."""
    index = setup.index
    joint, nominal, delay = config.joints[index], config.gains.inertia[index], round(fit.delay)
    retune = f"set gains.{joint}.inertia to {fit.inertia:.3g}, and run `qdob tune`."
    units = (
        "Check the torque constant, the gear ratio and the units of effort in the hardware plugin "
        "and the drive. If they are right,"
    )
    answers = f"{joint} answers as an inertia of {fit.inertia:.3g} {setup.units.inertia} would"
    # A joint that is heavier than the file says is slow, and never too strong.
    inertias = {fit.inertia, min(fit.inertia, nominal)}
    if not any(_is_stable(config, index, inertia, delay) for inertia in inertias):
        if delay > config.loop_delay and not _is_stable(config, index, nominal, delay):
            return Diagnosis.TOO_LATE, (
                f"{joint} answers after {fit.delay:.1f} samples, but its gains are unstable with "
                "that delay. Look for a filter in the drive, a queue in the driver or a "
                f"busy host. If the delay must stay, set loop_delay to {delay + 1}, and run "
                "`qdob tune`."
            )
        return Diagnosis.TOO_STRONG, (
            f"{answers}, and its gains, made for {nominal:.3g}, are unstable with that. "
            f"{units} {retune}"
        )
    if urdf_inertia:
        source, remedy = "the URDF gives", "the URDF's masses"
        if config.payload.mass:
            source, remedy = "the URDF and the payload give", f"payload.mass or {remedy}"
        return Diagnosis.TOO_STRONG, (
            f"{answers}, but {source} it {urdf_inertia:.3g}, so the feedforward would throw "
            f"the arm. {units} correct {remedy}."
        )
    notes = []
    if fit.inertia > _NOTABLE * nominal:
        notes.append(
            f"{joint} has {fit.inertia / nominal:.3g} times the file's inertia. That is normal if "
            f"it is geared, and otherwise its torque is too low. Before you activate, {retune}"
        )
    elif fit.inertia < nominal / _NOTABLE:
        notes.append(f"{answers}, but the file says {nominal:.3g}. {units} {retune}")
    if delay > config.loop_delay:
        notes.append(f"The delay of {joint} is above loop_delay. Set that to {delay + 1}.")
    return Diagnosis.OK, " ".join(notes)


def _is_stable(config: ControllerConfig, index: int, inertia: float, delay: int) -> bool:
    """Run the test of `qdob check` on one joint, with `inertia` in kg·m² as the true one."""
    alone, factor = slice(index, index + 1), inertia / config.gains.inertia[index]
    return not any(failures(config, alone=alone, delays=[delay], inertias=[factor]))
