"""Numbers as findings and reports write them."""

import math


def number(value: float) -> str:
    """Return three significant digits, without an exponent in the usual range."""
    if not math.isfinite(value):
        return "–"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.3g}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:.{max(2 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float) -> str:
    """Return a share from 0 to 1 in per cent."""
    return f"{100 * share:.1f} %" if math.isfinite(share) else "–"


def during(span: tuple[float, float]) -> str:
    """Return the words for a start and an end in s."""
    return f"from {round(span[0], 3) + 0:.6g} s to {round(span[1], 3):.6g} s"
