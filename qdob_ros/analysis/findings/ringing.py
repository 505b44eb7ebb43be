"""A narrow peak in the spectrum of an error or an effort, which the motion does not explain."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.findings.eruption import first_eruption
from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.findings.saturation import fatal_rate_saturation, lasting_saturation
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.settings import SOFTER, retuned_at, rounded
from qdob_ros.analysis.spectrum import Spectrum, mean_spectrum
from qdob_ros.arrays import Array
from qdob_ros.faults import OSCILLATING, FaultCode

_STRETCHES = (4.0, 1.0)  # s; the first resolves a slow ringing, the second merges the harmonics
_LAST_MOMENT = 0.25  # s; the controller gives up a loop that throws a joint about that soon
_LOWEST_BIN = 6  # a peak needs that many waves in a stretch to be told from a slope
_BAND = 0.15  # relative half width; a peak with a damping ratio of 0.1 has most of its power there
_FLANK = 1.7  # ratio of frequencies, up to which the spectrum beside a peak is taken
_PROMINENCE = 4.0  # times the higher flank, in amplitude; a well-damped loop's hump is lower
_LEAST_SHARE = 0.3  # of the joint's variance
_LEAST_OF_ARM = 0.2  # of the largest RMS of any joint; a smaller ringing is not the run's trouble
_LEAST_FLOORS = 7  # times the error that is not worth mending, as this is a warning
_LEAST_EFFORT = 0.05  # of the effort's limit, or of its peak; that much can be heard
_VIOLENT = 5  # times that effort; no ripple takes a quarter of the limit
_LOW_HARMONICS = 10  # a cam or a load may well have that much in these
_MOTION = 1e-3  # of the reference's highest peak; where it has more, the error only follows it
_CHIRP = 0.2  # of the error in the band; the same for a small chirp on a large motion
_FORCED = 0.8  # share of a peak that repeats with the motion, from which it is a ripple
_HANN_WIDTH = 1.5  # bins over which the window spreads the power of one sine
_LAST_WAVES = 6  # of a sudden swing; the calm before them would bury it in a spectrum
_HEAVY = 0.7  # of the nominal crossover; a delay cannot make a loop ring that slowly
_MEASURE = (
    "For a lasting cure, measure the arm with qdob identify, and run qdob tune on the result."
)


class _Peak(NamedTuple):
    joint: int

    frequency: float
    """In rad/s."""

    error: float
    """The amplitude of a sine with the band's power, in rad."""

    share: float
    """Of the error's variance."""

    effort: float
    """The same amplitude, in N·m. NaN if the log has no effort."""


def ringing(evidence: Evidence) -> Finding | None:
    """Find the strongest ringing, over the whole stretch or at its end."""
    if evidence.log.error is None:
        return None
    time, said = evidence.time, evidence.fault and evidence.fault.cause
    # Only the controller's word tells so short a ringing from that of a knock.
    is_thrown = bool(said and said.code in {*OSCILLATING, FaultCode.THROWN})
    for stretch in _STRETCHES + (_LAST_MOMENT,) * is_thrown:
        # A ringing that ends in a fault may fill only the last moment.
        last = int(np.searchsorted(time, time[-1] - stretch))
        for first in (0, last) if stretch in _STRETCHES else (last,):
            rows = slice(evidence.rows.start + first, evidence.rows.stop)
            if peaks := _peaks(evidence, evidence.log.error, rows, stretch):
                name = evidence.log.joints[peaks[0].joint]
                starved = _is_starved(evidence, name, peaks[0].frequency)
                span = (float(time[first]), float(time[-1]))
                return None if starved else _finding(evidence, peaks, span)
    return _sudden(evidence)


def _sudden(evidence: Evidence) -> Finding | None:
    """Find an oscillation that ended too soon for a spectrum, or take the controller's word."""
    said = evidence.fault.cause if evidence.fault else None
    if said and said.code in OSCILLATING and said.frequency and said.joint in evidence.log.joints:
        name, frequency, end = said.joint, math.tau * said.frequency, float(evidence.time[-1])
        text = "The controller saw the oscillation grow within a few waves, and gave up the motion."
    elif eruption := first_eruption(evidence):
        name, frequency = evidence.log.joints[eruption.joint], eruption.frequency
        end = eruption.time
        text = (
            f"It swung up from wave to wave, to {evidence.size(eruption.swing, eruption.joint)} "
            f"from peak to peak at {eruption.time:.5g} s. So the loop is unstable."
        )
    else:
        return None
    if _is_starved(evidence, name, frequency):
        return None
    span = (max(end - _LAST_WAVES * math.tau / frequency, 0.0), end)
    return _ringing(name, frequency, span, text, *_remedy(evidence, [name], frequency))


def _ringing(
    name: str,
    frequency: float,
    span: tuple[float, float],
    text: str,
    advice: str,
    changes: dict[str, float],
) -> Finding:
    hertz = frequency / math.tau
    title = f"{name} rings at {number(hertz)} Hz"
    return Finding("ringing", "warning", title, text, advice, changes, name, hertz, span)


def _peaks(evidence: Evidence, errors: Array, rows: slice, stretch: float) -> list[_Peak]:
    log, count = evidence.log, len(evidence.log.joints)
    if rows.stop - rows.start < 4 * _LOWEST_BIN:
        return []
    signals = [errors[rows]] + [
        np.zeros_like(errors[rows]) if each is None else np.nan_to_num(each[rows])
        for each in (log.effort, log.reference)
    ]
    spectrum = mean_spectrum(
        log.time[rows], np.hstack(signals), evidence.analysis.sample_time, stretch
    )
    error, effort, reference = np.split(spectrum.amplitudes, 3)
    largest = np.sqrt(np.sum(error**2, axis=1).max() / _HANN_WIDTH)
    peaks = []
    for joint in range(count):
        scale = evidence.settings.number(f"limits.{log.joints[joint]}.effort")
        loud = _LEAST_EFFORT * (scale or np.abs(signals[1][:, joint]).max()) or math.inf
        for top in {*_prominent(error[joint]), *_prominent(effort[joint])}:
            band = _band(top)
            size, force = (
                math.sqrt(np.sum(x[joint, band] ** 2) / _HANN_WIDTH) for x in (error, effort)
            )
            share = float(np.sum(error[joint, band] ** 2) / max(np.sum(error[joint] ** 2), 1e-300))
            visible = share > _LEAST_SHARE and size > max(
                _LEAST_FLOORS * evidence.floor[joint], _LEAST_OF_ARM * largest
            )
            frequency = _frequency(spectrum, error[joint], band)
            asked = min(_MOTION * reference.max(), _CHIRP * error[joint, band].max())
            follows = reference[:, band].max() > asked > 0
            excused = follows or _is_forced(evidence, joint, frequency, force > _VIOLENT * loud)
            if (visible or force > loud) and not excused:
                peaks.append(_Peak(joint, frequency, size, share, force or math.nan))
    return sorted(peaks, key=lambda peak: -peak.error)


def _band(top: int) -> slice:
    reach = max(round(_BAND * top), 2)
    return slice(top - reach, top + reach + 1)


def _prominent(amplitudes: Array) -> list[int]:
    """Return the bins that are the highest of their band, and stand far above both its flanks."""
    inner = amplitudes[1:-1]
    tops = np.flatnonzero((inner > amplitudes[:-2]) & (inner >= amplitudes[2:])) + 1
    found = []
    for top in tops[tops >= _LOWEST_BIN].tolist():
        band = _band(top)
        if amplitudes[top] < amplitudes[band].max():
            continue
        below = amplitudes[min(int(top / _FLANK), band.start - 1) : band.start]
        above = amplitudes[band.stop : max(int(top * _FLANK), band.stop + 1)]
        flanks = [np.sqrt(np.mean(side**2)) for side in (below, above) if len(side)]
        if amplitudes[top] > _PROMINENCE * max(flanks):
            found.append(top)
    return found


def _frequency(spectrum: Spectrum, amplitudes: Array, band: slice) -> float:
    weights = (amplitudes[band] / max(amplitudes[band].max(), 1e-300)) ** 4 + 1e-300
    return float(np.average(spectrum.frequencies[band], weights=weights))


def _is_forced(evidence: Evidence, joint: int, frequency: float, is_violent: bool) -> bool:
    """Tell whether a peak repeats with the motion, as a gear's ripple does."""
    analysis, own = evidence.analysis, evidence.settings.number("qdob.period")
    if not analysis.period or evidence.fault:
        return False
    harmonic = frequency * analysis.period / math.tau
    # A limit cycle can lock to the motion and, with the arm at rest, gives the period itself.
    if is_violent and harmonic > _LOW_HARMONICS:
        return False
    if own and abs(harmonic - 1) < _BAND and analysis.period < own / 2:
        return False
    frequencies, power = analysis.spectrum.frequencies, analysis.spectrum.amplitudes[joint] ** 2
    harmonics = frequencies * analysis.period / math.tau
    band = np.abs(frequencies / frequency - 1) < _BAND
    repeating = band & (np.abs(harmonics - np.round(harmonics)) < 1e-6)
    return bool(power[repeating].sum() > _FORCED * power[band].sum())


def _finding(evidence: Evidence, peaks: list[_Peak], span: tuple[float, float]) -> Finding:
    peak = peaks[0]
    names = list(dict.fromkeys(evidence.log.joints[each.joint] for each in peaks))
    effort = f", and {number(peak.effort)} {evidence.units(peak.joint).effort} in its effort"
    text = (
        f"From {span[0]:.5g} s to {span[1]:.5g} s, at {number(peak.frequency / math.tau)} Hz or "
        f"{number(peak.frequency)} rad/s, there is an amplitude of "
        f"{evidence.size(peak.error, peak.joint)} in the joint's error"
        f"{effort * math.isfinite(peak.effort)}. That is {percent(peak.share)} of the error's "
        "variance, and the reference has nothing at that frequency."
    )
    if names[1:]:
        text += f" These joints ring too: {', '.join(names[1:])}."
    advice, changes = _remedy(evidence, names, peak.frequency)
    cutoff = evidence.settings.number("qdob.harmonic_cutoff")
    if cutoff and _was_learned(evidence, peak, cutoff):
        advice = f"It grew as the QDOB learned. Lower qdob.harmonic_cutoff below it. {_MEASURE}"
        changes = {"qdob.harmonic_cutoff": rounded(SOFTER * min(peak.frequency, cutoff))}
    return _ringing(names[0], peak.frequency, span, text, advice, changes)


def _remedy(evidence: Evidence, names: list[str], frequency: float) -> tuple[str, dict[str, float]]:
    """Return the advice for joints that ring at `frequency` in rad/s, the first of them most."""
    settings = evidence.settings
    gains = [f"gains.{name}.{gain}" for name in names for gain in ("kp", "kd", "inertia")]
    if _is_slow(evidence, names[0], frequency):
        advice = (
            "That is far below the loop's bandwidth, so the joint is heavier than its gains "
            "assume, as with a payload. Raise its kp, kd and inertia together, and test them with "
            "qdob check after you have set payload.mass."
        )
        return f"{advice} {_MEASURE}", settings.scaled(gains[:3], 1 / SOFTER)
    advice = (
        "The loop has more delay, more torque or a resonance that the tuning does not know of. "
        "Halve the joint's kp, kd and inertia together, and again if it still rings."
    )
    return f"{advice} {_MEASURE}", settings.scaled(gains, SOFTER)


def _is_slow(evidence: Evidence, name: str, frequency: float) -> bool:
    """Too much gain rings above the loop's nominal crossover, and too much inertia far below it."""
    kd, inertia = (evidence.settings.number(f"gains.{name}.{gain}") for gain in ("kd", "inertia"))
    observer = evidence.settings.number("qdob.aperiodic_cutoff", name) or 0
    return bool(kd and inertia and frequency < _HEAVY * (kd / inertia + observer))


def _is_starved(evidence: Evidence, name: str, frequency: float) -> bool:
    """A joint that lacks the torque, or gets it late, swings slowly too, whatever its gains."""
    limited = lasting_saturation(evidence) or fatal_rate_saturation(evidence)
    return _is_slow(evidence, name, frequency) and limited is not None


def _was_learned(evidence: Evidence, peak: _Peak, cutoff: float) -> bool:
    """Tell whether the ringing is within the QDOB's reach, and was absent before that acted."""
    log, period = evidence.log, evidence.settings.number("qdob.period")
    if evidence.settings.observer != "qdob" or not period or log.error is None:
        return False
    since = retuned_at(log, evidence.time[-1])
    rows = slice(*np.searchsorted(log.time, [since, since + period]))
    is_young = evidence.time[-1] < since + 2 * period or rows.stop - rows.start < 2
    if peak.frequency > _FLANK * cutoff or is_young:
        return False
    early = mean_spectrum(
        log.time[rows], log.error[rows, peak.joint, None], evidence.analysis.sample_time, period / 2
    )
    band = np.abs(early.frequencies / peak.frequency - 1) < _BAND
    return bool(np.sum(early.amplitudes[0, band] ** 2) / _HANN_WIDTH < (SOFTER * peak.error) ** 2)
