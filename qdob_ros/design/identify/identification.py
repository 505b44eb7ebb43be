"""Estimates each joint's inertia, friction and resonances, and the loop's delay, from a run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.design.identify.modal_fit import ModalFit, fit_modes, rigid_inertia
from qdob_ros.design.identify.regression import Regression, some_of, with_model
from qdob_ros.design.identify.response import Points, ResponseEstimator
from qdob_ros.design.identify.rigid_fit import (
    UNKNOWN,
    Estimate,
    RigidFit,
    jackknife,
    lack_of_motion,
)
from qdob_ros.design.identify.rotors import MassRow, rotor_inertias
from qdob_ros.design.identify.sampling import encoder_step, sampling_of
from qdob_ros.design.identify.signals import Signals
from qdob_ros.errors import InputError

if TYPE_CHECKING:
    from qdob_ros.robot.model import RobotModel

_EARLIEST = -2  # samples of trial delay; it is below 0, so that 0 is not at the edge
_LATEST = (3, 30)  # samples, at the least and at the most
_LATEST_TIME = 0.12  # s; in a slow log, a longer delay would only fit the next swing
_FEWEST_SAMPLES = 200  # the window and the trial delays alone use up about half of these
_WIDEST_INERTIA = 0.1  # of the value; half the error that `qdob tune` allows for by default
_WIDEST_DELAY = 1.0  # samples; the margin that `qdob tune` leaves
_WAVES_IN_WINDOW = 3.0  # of the lowest resonance; a window so long sees a rigid joint
_CLEAR_OF_RINGING = 0.5  # of the usual speed; any slower, and ringing may reverse the motor unseen
_NEARLY_ALL = 0.95  # of the commands; a loop rides out the few that are later still
_CLEARLY_WORSE = 1.5  # times the best misfit; friction alone moves a second's by a third
_REFITS = 3  # of the resonances; each takes more of the window's blunting out of the peak


@dataclass(frozen=True)
class Resonance:
    """One mode of a joint, as `stability/linear_arm.py` has it."""

    frequency: Estimate
    """In rad/s."""

    damping: Estimate
    strength: Estimate


@dataclass(frozen=True)
class JointEstimate:
    """What a run says of one joint. Values that it cannot tell are NaN."""

    inertia: Estimate = UNKNOWN
    """The mass matrix's diagonal entry, averaged over the run, in kg·m²."""

    coulomb_friction: Estimate = UNKNOWN
    """In N·m."""

    viscous_friction: Estimate = UNKNOWN
    """In N·m·s/rad."""

    problem: str = ""
    """Why the inertia is not known well enough to tune on; empty if it is."""

    resonances: tuple[Resonance, ...] = ()
    response: Points | None = field(default=None, repr=False)

    rotor_inertia: Estimate = UNKNOWN
    """The part of `inertia` that is not the links'. It takes a model."""

    encoder_step: float = math.nan
    """In rad, as `model.JOINT.encoder_step` has it."""


@dataclass(frozen=True)
class Identification:
    """What a run says of the arm."""

    sample_time: float
    joints: dict[str, JointEstimate]

    delay: Estimate
    """From a state to its command's effect, in samples, the drive's lag included."""

    delay_problem: str
    """Why the run was too poor to tell the delay; empty if it was good enough."""

    longest_delay: float = math.nan
    """That which one command in twenty reaches, in samples."""

    stamp_jitter: float = math.nan
    """RMS in s."""

    only_stamps_jitter: bool = False
    """Whether the positions show that the drives sample on an even clock, and the stamps do not."""

    @property
    def reliable(self) -> bool:
        """Whether the run told every inertia and the delay."""
        return not (self.delay_problem or any(joint.problem for joint in self.joints.values()))

    @property
    def loop_delay(self) -> int | None:
        """The nearest whole delay, for the parameter file."""
        return None if self.delay_problem else max(0, round(self.delay.value))

    @property
    def delay_spread(self) -> int | None:
        """By how many whole samples `longest_delay` passes `loop_delay`, and at least one."""
        delay = self.loop_delay
        return None if delay is None else max(1, round(self.longest_delay) - delay)


@dataclass(frozen=True)
class _JointFits:
    rigid: RigidFit
    modal: ModalFit | None = None
    response: Points | None = None

    @property
    def tells_delay(self) -> bool:
        return self.rigid.excited and self.rigid.explains and not self.modal

    @property
    def inertia_by_response(self) -> Estimate | None:
        inertia = rigid_inertia(self.response) if self.response else UNKNOWN
        return inertia if inertia.within(_WIDEST_INERTIA) else None


def identify(
    joints: Sequence[str],
    time: Array,
    position: Array,
    effort: Array,
    reference: Array | None = None,
    model: "RobotModel | None" = None,
    report: Callable[[str], None] = lambda _: None,
) -> Identification:
    """Fit the run. `position`, `effort` and `reference` are samples by joints.

    A `model` of the same joints helps where the motion is too plain. `report` is told each step.
    """
    if len(time) < _FEWEST_SAMPLES:
        raise InputError(
            f"The run has {len(time)} samples, but needs at least {_FEWEST_SAMPLES}. "
            "Record a few periods of motion."
        )
    step = _usual_step(time)
    time, jitter, only_stamps = sampling_of(time, position, step)
    signals = Signals.of(time, position, effort, reference, step)
    trials = np.arange(_EARLIEST, np.clip(round(_LATEST_TIME / step), *_LATEST) + 1.0)
    regression = Regression(signals, trials)
    estimates, fits = {}, {}
    for index, name in enumerate(joints):
        report(f"measuring {name} ({index + 1} of {len(joints)})")
        found = _fit_joint(signals, regression, trials, index, model)
        if isinstance(found, str):
            estimates[name] = JointEstimate(problem=found)
        else:
            fits[name] = found
    delays, delay, delay_problem = _delay(list(fits.values()), step)
    estimates |= {name: _estimate(each, delays) for name, each in fits.items()}
    measured = [name for name in fits if not estimates[name].problem]
    rows = [
        _mass_row(joints.index(x), fits[x].rigid, estimates[x], delays, model)
        for x in measured
        if model
    ]
    for index, rotor in enumerate(rotor_inertias(rows, len(joints))):
        count = encoder_step(position[:, index], signals.position[signals.sound, index])
        estimates[joints[index]] = replace(
            estimates[joints[index]], rotor_inertia=rotor, encoder_step=count
        )
    longest = _longest_delay(
        list(fits.values()), delay.value, np.diff(time) / step, len(signals.sound) * step
    )
    ordered = {name: estimates[name] for name in joints}
    return Identification(step, ordered, delay, delay_problem, longest, jitter, only_stamps)


def _mass_row(
    joint: int, rigid: RigidFit, found: JointEstimate, delays: Array | None, model: "RobotModel"
) -> MassRow:
    coupling = rigid.estimates(rigid.own_delays if delays is None else delays)[3:]
    links = np.mean([model.mass_matrices(pose) for pose in some_of(rigid.rows.motion[0])], axis=0)
    return MassRow(joint, [*coupling[:joint], found.inertia, *coupling[joint:]], links)


def _longest_delay(
    fits: list[_JointFits], usual: float, intervals: Array, duration: float
) -> float:
    """Return `longest_delay`, from the delay in each second and the `intervals` between states.

    A command acts for longer by each state that is lost after it.
    """
    misfits = [x.rigid.misfit_by_second(math.ceil(duration)) for x in fits if x.tells_delay]
    if misfits and len(told := (total := np.sum(misfits, axis=0))[total.any(axis=1)]):
        trials = fits[0].rigid.delays
        differs = told[:, np.abs(trials - usual).argmin()] > _CLEARLY_WORSE * told.min(axis=1)
        delays = np.where(differs, trials[told.argmin(axis=1)], usual)
        usual = max(usual, float(np.quantile(delays, _NEARLY_ALL)))
    return usual + float(np.quantile(intervals.round(), _NEARLY_ALL)) - 1


def _fit_joint(
    signals: Signals, regression: Regression, trials: Array, joint: int, model: ArmModel | None
) -> _JointFits | str:
    """Return the joint's fits, or why there are none."""
    rows = regression.equations(joint)
    fits: _JointFits | str = lack_of_motion(rows)
    if not fits:
        fits = _with_response(signals, trials, joint, RigidFit(rows, trials))
        if fits.modal or fits.tells_delay or fits.inertia_by_response:
            return fits
    if model is None or not len(rows.terms):
        return fits
    rows = with_model(rows, model, joint)
    return lack_of_motion(rows) or _JointFits(RigidFit(rows, trials))


def _with_response(signals: Signals, trials: Array, joint: int, rigid: RigidFit) -> _JointFits:
    if not rigid.excited or rigid.best[0] <= 0:
        return _JointFits(rigid)
    points = ResponseEstimator(signals, joint, rigid.best).points()
    if not (modal := points and fit_modes(points, rigid.best[0])):
        return _JointFits(rigid, None, ResponseEstimator(signals, joint, rigid.best, True).points())
    # The resonance has spoilt the first fit, and with it the friction that was taken out.
    window = _WAVES_IN_WINDOW * math.tau / modal.resonances[:, 0].min()
    rows = Regression(signals, trials, window).equations(joint, _CLEAR_OF_RINGING)
    delay = modal.unknowns[1:2] / signals.sample_time
    if not lack_of_motion(rows):
        rigid = RigidFit(rows, trials)
        # So narrow a range of speed hardly tells the two frictions apart.
        if not rigid.estimates(delay)[2].within(1.0):
            rigid = RigidFit(rows.without_viscous_friction(), trials)
    coefficients = rigid.coefficients(delay[0])
    estimator = ResponseEstimator(signals, joint, np.append(modal.unknowns[0], coefficients[1:]))
    for _ in range(_REFITS):
        points = estimator.points(modal.response) or points
        assert points is not None
        modal = fit_modes(points, modal.unknowns[0]) or modal
    return _JointFits(rigid, modal, points)


def _delay(fits: list[_JointFits], step: float) -> tuple[Array | None, Estimate, str]:
    """Return the delay in samples of each partial fit, the estimate, and what is wrong with it."""
    rigid = [each.rigid for each in fits if each.tells_delay]
    alone = [fit.delays[fit.misfit[0].argmin()] for fit in rigid]
    modal = [each.modal.estimate(1) for each in fits if each.modal]
    alone += [each.value / step for each in modal]
    if not alone:
        return None, UNKNOWN, "no joint gave a usable fit"
    trials = fits[0].rigid.delays
    if rigid:
        delays = trials[np.sum([np.log(fit.misfit) for fit in rigid], axis=0).argmin(axis=1)]
        own = jackknife(delays).uncertainty
    else:
        delays, own = np.median([alone], axis=1), max(each.uncertainty for each in modal) / step
    # The joints share one delay, so their disagreement is an error that no resampling shows.
    scatter = 2 * float(np.std(alone)) / math.sqrt(len(alone))
    delay = Estimate(float(delays[0]), math.hypot(own, scatter, trials[1] - trials[0]))
    if delay.uncertainty < _WIDEST_DELAY and -_WIDEST_DELAY < delay.value < trials[-1]:
        return delays, delay, ""
    return delays, UNKNOWN, f"it came out as {delay.value:.1f} ± {delay.uncertainty:.1f} samples"


def _estimate(fits: _JointFits, delays: Array | None) -> JointEstimate:
    rigid, modal = fits.rigid, fits.modal
    inertia, coulomb, viscous = rigid.estimates(rigid.own_delays if delays is None else delays)[:3]
    viscous = viscous if viscous.uncertainty else UNKNOWN
    found = JointEstimate(inertia, coulomb, viscous, response=fits.response)
    if modal:
        rows = np.arange(2, len(modal.unknowns)).reshape(-1, 3)
        rows = rows[modal.resonances[:, 0].argsort()]
        resonances = tuple(Resonance(*map(modal.estimate, row)) for row in rows)
        found = replace(found, inertia=modal.estimate(0), resonances=resonances)
    elif not (rigid.explains and inertia.within(_WIDEST_INERTIA)) and fits.inertia_by_response:
        # Friction that wanders spoils the fit in time, but not the response above its own pace.
        found = replace(found, inertia=fits.inertia_by_response)
    elif not rigid.excited:
        problem = "it had too little acceleration of its own, apart from its angle and other joints"
        return JointEstimate(UNKNOWN, coulomb, viscous, problem)
    elif not rigid.explains:
        # What the model lacks is then as large as the inertia's share, and no resampling shows it.
        wide = Estimate(inertia.value, math.hypot(inertia.uncertainty, rigid.doubt))
        problem = "its inertia explains too little of the effort"
        return JointEstimate(wide if wide.value > 0 else UNKNOWN, coulomb, viscous, problem)
    if found.inertia.within(_WIDEST_INERTIA):
        return found
    return replace(found, problem=f"its inertia is not known to {100 * _WIDEST_INERTIA:g} %")


def _usual_step(time: Array) -> float:
    steps = np.diff(time)
    usual = np.abs(steps / np.median(steps) - 1) < 0.5
    return float(steps[usual].mean() if usual.any() else steps.min())
