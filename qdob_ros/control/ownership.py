"""Who holds the arm. The controller and the guard each run this machine on what they observe.

If someone else switches the effort controller off and the driver or another controller has the arm,
our controller keeps publishing the effort that would carry the arm, in case it is switched on
again. A guard that sees it switched on with no commands takes the arm. If the fallback is switched
off and nothing takes its place, the guard asks for it again.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple


class Owner(Enum):
    """The party whose effort reaches the drives."""

    NOBODY = "nobody"
    """Nothing has commanded the arm yet, or the last command has been left to act."""

    FALLBACK = "fallback"
    CONTROLLER = "controller"
    GUARD = "guard"

    OTHER = "other"
    """Someone else has switched the effort controller off, or has the arm's joints."""

    TO_CONTROLLER = "switching to controller"
    """The controller already sends the load, and waits for the effort controller to apply it."""

    TO_FALLBACK = "switching to fallback"
    """The controller goes on commanding until the fallback is active."""

    TO_GUARD = "switching to guard"
    """The guard already sends the load, and waits for the fallback to be switched off."""

    FROM_GUARD = "returning from guard"
    """The guard has been asked to let go."""

    @property
    def switching(self) -> bool:
        """Whether the arm is on its way from one party to another."""
        return self in (
            Owner.TO_CONTROLLER,
            Owner.TO_FALLBACK,
            Owner.TO_GUARD,
            Owner.FROM_GUARD,
        )


class Event(Enum):
    """What can change the owner."""

    ACTIVATE = auto()
    """The user activates or resets the controller."""

    DEACTIVATE = auto()
    """The controller is deactivated or shut down."""

    GUARD_ENDS = auto()
    """The guard is shut down."""

    REFUSED = auto()
    """The switch, or the guard's release, was refused or did not come in time."""

    STATES_LOST = auto()
    """No valid joint state has come for `state_timeout`."""

    TOO_LATE = auto()
    """The node that commands the arm keeps answering later than its gains were tested for."""

    COMMANDS_SEEN = auto()
    """The guard sees a command."""

    COMMANDS_STOPPED = auto()
    """The guard finds the states unanswered. The controller hears that from the guard."""

    FALLBACK_FAILS = auto()
    """The guard finds that the arm does not answer the fallback as it should."""

    GUARD_ALARMED = auto()
    """The controller hears why the guard takes or holds an arm that misbehaves."""

    RELEASE_ASKED = auto()
    """The guard is asked to let go."""

    GUARD_RELEASED = auto()
    """The controller hears that the guard only watches."""

    GUARD_LOST = auto()
    """The guard should be holding the arm, but is not heard to."""

    EFFORT_ON = auto()
    """The effort controller is active, and the controller sends it commands."""

    EFFORT_ON_SILENT = auto()
    """The effort controller is active, but the controller sends it nothing."""

    FALLBACK_ON = auto()

    OTHER_ON = auto()
    """Another controller claims our joints, or the driver holds the arm."""

    ALL_OFF = auto()
    """No controller has our joints, and the driver does not hold the arm."""

    FOUND_OFF = auto()
    """ros2_control is heard of for the first time, and the effort controller is not active."""


class Action(Enum):
    """What a node is to do."""

    CATCH = auto()
    """Begin to hold the arm where it is, in a fault."""

    FAULT = auto()
    """End the motion, and latch a fault."""

    OFFER = auto()
    """Our commands do not reach the arm. If we send any, follow the pose and send the load."""

    RESUME = auto()
    """They reach it again. Hold the present pose, from the effort that carries it."""

    FALL_SILENT = auto()
    ASK_EFFORT = auto()
    ASK_FALLBACK = auto()
    ASK_RELEASE = auto()


class Transition(NamedTuple):
    """The next owner, and what each node does on the way, in order."""

    owner: Owner
    controller: Sequence[Action] = ()
    guard: Sequence[Action] = ()


def _table() -> dict[tuple[Owner, Event], Transition]:
    nobody, fallback, controller, guard, other, *switches = Owner
    to_controller, to_fallback, to_guard, from_guard = switches
    catch, fault, offer, resume, silence, ask_effort, ask_fallback, ask_release = Action
    table = {}

    def row(owners: list[Owner], event: Event, *transition: Any) -> None:
        for owner in owners:
            table[owner, event] = Transition(*transition)

    # Each row: from these owners, on this event, to this owner; what the controller does, and
    # what the guard does.

    # The controller takes the arm.
    row([nobody, fallback, other, to_controller], Event.ACTIVATE, to_controller, [ask_effort])
    row([to_controller, fallback, other], Event.EFFORT_ON, controller, [resume], [resume])
    row([to_controller], Event.REFUSED, other)
    row([nobody], Event.COMMANDS_SEEN, controller)
    row([controller], Event.FOUND_OFF, to_controller, [offer], [offer])

    # It gives the arm up. Without joint states, or on a slow host, only the fallback can hold it.
    row([controller, to_controller], Event.DEACTIVATE, to_fallback, [ask_fallback])
    row([fallback], Event.DEACTIVATE, fallback, [silence])
    row([other], Event.DEACTIVATE, other, [silence])
    row([to_fallback], Event.FALLBACK_ON, fallback, [silence, offer])
    row([to_fallback], Event.OTHER_ON, other, [silence, offer])
    row([to_fallback], Event.ALL_OFF, other, [silence, offer])
    row([to_fallback], Event.REFUSED, nobody, [silence])
    row([controller], Event.STATES_LOST, controller, [fault, ask_fallback])
    row([controller], Event.TOO_LATE, controller, [ask_fallback])
    row([to_controller], Event.STATES_LOST, to_controller, [fault])

    # The guard steps in, and lets go.
    stopped = [nobody, controller, to_fallback]
    row(stopped, Event.COMMANDS_STOPPED, guard, [catch, silence], [catch])
    row([to_controller, fallback, other], Event.EFFORT_ON_SILENT, guard, [], [catch, resume])
    row([guard], Event.ACTIVATE, from_guard, [ask_release])
    row([guard], Event.RELEASE_ASKED, controller, [], [silence])
    row([from_guard], Event.GUARD_RELEASED, controller, [catch, resume])
    row([from_guard], Event.REFUSED, guard)
    row([guard, from_guard], Event.GUARD_LOST, controller, [catch, resume])
    for event in (Event.STATES_LOST, Event.TOO_LATE):
        row([guard], event, guard, [], [ask_fallback])
    for owner in (nobody, controller, guard):
        row([owner], Event.GUARD_ENDS, owner, [], [ask_fallback])

    # The guard takes the arm from a fallback that winds up or throws it.
    row([fallback], Event.FALLBACK_FAILS, to_guard, [], [catch, ask_effort])
    for event in (Event.EFFORT_ON, Event.EFFORT_ON_SILENT):
        row([to_guard], event, guard, [], [resume])
    row([to_guard], Event.REFUSED, other, [], [silence, offer])
    for owner in (nobody, fallback, other, guard):
        row([owner], Event.GUARD_ALARMED, owner, [catch, silence])

    # Someone else switches controllers.
    not_ours = [fallback, other, guard, to_guard, from_guard]
    for event, owner in ((Event.FALLBACK_ON, fallback), (Event.OTHER_ON, other)):
        row([controller], event, owner, [fault, offer], [offer])
        row([nobody, *not_ours], event, owner, [offer], [silence, offer])
    row([nobody], Event.ALL_OFF, other, [offer], [offer])
    row([controller], Event.ALL_OFF, other, [fault, offer, ask_fallback], [offer])
    row(not_ours, Event.ALL_OFF, other, [offer], [silence, offer, ask_fallback])
    return table


TRANSITIONS = _table()
"""By owner and event. A pair that is not here changes nothing."""
