"""The units in which a joint's quantities are shown: of an angle, or of a length."""

from typing import NamedTuple


class Units(NamedTuple):
    """The words for one kind of joint. All are SI but `small`."""

    position: str

    small: str
    """A thousandth of `position`, for errors."""

    velocity: str
    acceleration: str
    effort: str
    inertia: str
    stiffness: str
    damping: str


REVOLUTE = Units("rad", "mrad", "rad/s", "rad/s²", "N·m", "kg·m²", "N·m/rad", "N·m·s/rad")
PRISMATIC = Units("m", "mm", "m/s", "m/s²", "N", "kg", "N/m", "N·s/m")


def units_of(prismatic: object) -> Units:
    """Return the units of a joint, given its entry in a `prismatic` mask."""
    return PRISMATIC if prismatic else REVOLUTE
