"""What a subcommand hands back for printing."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """The result of a subcommand, for people and for programs."""

    text: str
    """Printed by default."""

    data: dict[str, Any]
    """Printed with `--json`, in SI units. Numbers that are not finite become null."""

    positive: bool = True
    """False for a negative verdict, which gives exit status 1."""
