"""A statement of the paper beside what we measure."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

UNAMPLIFIED = 0.1
"""The most gain in dB that we count as no amplification. It is about 1 %."""


@dataclass(frozen=True)
class Claim:
    """One row of the table."""

    name: str
    statement: str

    measurement: str
    """What was measured, in words."""

    value: float
    """The figure that decides, in the unit that `measurement` gives."""

    holds: bool

    own_check: bool = False
    """True if this tests our code against the theory, so that a failure is our fault."""

    @property
    def verdict(self) -> str:
        """The verdict in words."""
        return "holds" if self.holds else "DOES NOT HOLD"


def listed(numbers: Iterable[object]) -> str:
    """Return the numbers with commas, or "none"."""
    return ", ".join(map(str, numbers)) or "none"


def as_text(claims: Sequence[Claim]) -> str:
    """Return the table for a terminal."""
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=f"{label:<15}", subsequent_indent=" " * 15)
        for claim in claims
        for label, text in ((claim.verdict, claim.statement), ("", f"→ {claim.measurement}"))
    )


def as_markdown(claims: Sequence[Claim]) -> str:
    """Return the table in Markdown."""
    rows = [("claim", "measured in simulation", "verdict"), ("---",) * 3]
    rows += [(claim.statement, claim.measurement, claim.verdict) for claim in claims]
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in rows
    )
