"""Joints that a URDF ties to another joint. The model has no such ties."""

from collections.abc import Sequence
from typing import NamedTuple


class Mimic(NamedTuple):
    """A joint with a `<mimic>` element."""

    joint: str

    leader: str
    """The joint that it follows."""

    moves_mass: bool
    """Whether any link beyond it has a mass."""


def mimic_problem(mimics: Sequence[Mimic], controlled: Sequence[str]) -> str | None:
    """Say why a model of the `controlled` joints is wrong, if a tie makes it so."""
    leaders = {mimic.joint: mimic.leader for mimic in mimics}
    for joint in controlled:
        if leader := leaders.get(joint):
            return (
                f"{joint} mimics {leader} in the URDF, but the model moves it on its own. Leave it "
                "out of `joints`, or remove its <mimic> if it has a drive of its own."
            )
    for joint, leader, moves_mass in mimics:
        for _ in mimics:  # A tie may lead to another, or round in a circle.
            leader = leaders.get(leader, leader)
        if moves_mass and leader in controlled:
            return (
                f"{joint} mimics {leader} in the URDF and moves mass, but the model locks it at 0, "
                f"so its gravity and inertia are wrong. If {leader} drives a gripper, leave it out "
                "of `joints`."
            )
    return None
