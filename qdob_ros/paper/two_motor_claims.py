"""What the paper reads from its frequency-response experiment, beside our simulation of it."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import decibels
from qdob_ros.paper.baselines import RepetitiveControl
from qdob_ros.paper.claims import UNAMPLIFIED, Claim, listed
from qdob_ros.paper.designs import two_motor_design
from qdob_ros.paper.two_motors import (
    BETWEEN_HARMONICS,
    FOURTH_ORDER,
    FREE,
    HARMONICS,
    METHODS,
    NARROW,
    PERIODIC,
    REPETITIVE,
    WIDE,
    TwoMotors,
    predicted_gains,
)

_FINEST_STEP = 0.23  # per cent between the closest frequencies, which are 10^0.001 apart


def two_motor_claims(result: TwoMotors) -> list[Claim]:
    """Return the claims about the QDOB and about the methods that it is compared with."""
    return [
        _agreement(result),
        *_about_the_qdob(result),
        *(_deeper_than_the_others(result, method) for method in (WIDE, NARROW)),
        *_about_the_others(result),
    ]


def _agreement(result: TwoMotors) -> Claim:
    misses = {
        method: np.abs(result.measured[method] - predicted_gains(method, result.frequencies)).max()
        for method in METHODS
    }
    worst = max(misses.values())
    return Claim(
        "follows_transfer_functions",
        "The simulated responses follow the transfer functions (we allow 0.5 dB).",
        f"at {len(result.frequencies)} frequencies, within {misses[FREE]:.3f} dB with no "
        f"control, {max(misses[NARROW], misses[WIDE]):.2f} dB for the QDOB and {worst:.2f} dB "
        "for all",
        worst,
        bool(worst <= 0.5),
        own_check=True,
    )


def _about_the_qdob(result: TwoMotors) -> list[Claim]:
    flanks = np.outer(HARMONICS[:9], 10 ** np.array([-0.01, 0.01])).ravel()
    gained = result.at(NARROW, flanks) - result.at(WIDE, flanks)
    high = result.frequencies >= 60
    lowered = (result.measured[NARROW] - result.measured[WIDE])[high]
    between = max(result.at(method, BETWEEN_HARMONICS).max() for method in (NARROW, WIDE))
    shift = max(np.abs(_notch_shifts(result, method)).max() for method in (NARROW, WIDE))
    return [
        Claim(
            "wider_bands",
            "ρ = 2 suppresses a wider band around each harmonic than ρ = 0.5.",
            f"{gained.min():.1f} to {gained.max():.1f} dB lower, 2.3 % off harmonics 1 to 9",
            gained.min(),
            bool(gained.min() > 0),
        ),
        Claim(
            "lower_above_cutoff",
            "From 60 to 100 rad/s the gain falls as ρ rises.",
            f"ρ = 2 is {lowered.min():.1f} to {lowered.max():.1f} dB lower",
            lowered.min(),
            bool(lowered.min() > 0),
        ),
        Claim(
            "between_harmonics",
            "The QDOB does not amplify at 2.5, 7.5, …, 47.5 rad/s.",
            f"at most {between:+.2f} dB",
            between,
            bool(between <= UNAMPLIFIED),
        ),
        Claim(
            "notches_on_harmonics",
            "The QDOB's stop bands lie on the harmonics.",
            f"the lowest gain near harmonics 1 to 9 is {shift:.2f} % off, on a grid of "
            f"{_FINEST_STEP} %",
            shift,
            bool(shift < _FINEST_STEP / 2),
        ),
    ]


def _deeper_than_the_others(result: TwoMotors, method: str) -> Claim:
    margins = {
        other: result.at(other, HARMONICS[:9]) - result.at(method, HARMONICS[:9])
        for other in (REPETITIVE, PERIODIC, FOURTH_ORDER)
    }
    least = min(margin.min() for margin in margins.values())
    return Claim(
        "deepest_wide" if method == WIDE else "deepest_narrow",
        f"At harmonics 1 to 9, no conventional method has as low a gain as the {method}.",
        "at their closest, against the QDOB: "
        + ", ".join(f"{other} {margin.min():+.1f} dB" for other, margin in margins.items()),
        least,
        bool(least > 0),
    )


def _about_the_others(result: TwoMotors) -> list[Claim]:
    design = two_motor_design(2.0)
    per_period = RepetitiveControl(design, 0.9 ** (1 / design.filter_design().period_samples))
    other_reading = decibels(per_period.sensitivity(BETWEEN_HARMONICS)).max()
    peak = result.at(REPETITIVE, BETWEEN_HARMONICS).max()
    low = result.frequencies <= 35
    below, above = (result.measured[PERIODIC][part].max() for part in (low, ~low))
    shallower = result.at(PERIODIC, HARMONICS[:9]) - result.at(REPETITIVE, HARMONICS[:9])
    shifts = _notch_shifts(result, PERIODIC)
    better = result.at(WIDE, BETWEEN_HARMONICS[1:]) - result.at(FOURTH_ORDER, BETWEEN_HARMONICS[1:])
    return [
        Claim(
            "repetitive_amplifies",
            "Repetitive control amplifies aperiodic disturbances.",
            f"{peak:+.1f} dB between the harmonics (its transfer function gives "
            f"{other_reading:+.1f} dB if α = 0.9 is meant for a whole period)",
            peak,
            bool(peak > UNAMPLIFIED),
        ),
        Claim(
            "pdob_amplifies_late",
            "The periodic-disturbance observer amplifies only from 35 rad/s on.",
            f"it peaks at {below:+.1f} dB up to 35 rad/s, and at {above:+.1f} dB above",
            below,
            bool(below <= UNAMPLIFIED < above),
        ),
        Claim(
            "pdob_shallower",
            "It suppresses the harmonics less than repetitive control does.",
            f"its gain is {shallower.min():.0f} to {shallower.max():.0f} dB higher",
            shallower.min(),
            bool(shallower.min() > 0),
        ),
        Claim(
            "pdob_deviates",
            "Its higher stop bands deviate slightly from the harmonics.",
            f"harmonics 1 to 9 are off by {listed(f'{shift:.1f}' for shift in shifts)} %",
            np.abs(shifts).max(),
            bool(np.abs(shifts[4:]).max() > _FINEST_STEP / 2),
        ),
        Claim(
            "dob_between_harmonics",
            "At 7.5, 12.5, …, 47.5 rad/s the fourth-order DOB has a lower gain than the QDOB.",
            f"lower than with ρ = 2 by {listed(f'{margin:.1f}' for margin in better)} dB",
            better.min(),
            bool(better.min() > 0),
        ),
    ]


def _notch_shifts(result: TwoMotors, method: str) -> Array:
    """Return how far from each of harmonics 1 to 9 the lowest gain lies, in per cent."""
    offsets = 100 * (result.frequencies / HARMONICS[:9, None] - 1)
    nearby = np.where(np.abs(offsets) < 5, result.measured[method], np.inf)
    return offsets[np.arange(9), nearby.argmin(axis=1)]
