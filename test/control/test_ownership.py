"""The table of who holds the arm."""

import pytest

from qdob_ros.control.ownership import TRANSITIONS, Action, Event, Owner

# Each walk is one node's: events, with the owner and the actions that must follow.
WALKS = {
    "controller: activation and deactivation": """
        FALLBACK_ON FALLBACK OFFER
        ACTIVATE TO_CONTROLLER ASK_EFFORT
        EFFORT_ON CONTROLLER RESUME
        DEACTIVATE TO_FALLBACK ASK_FALLBACK
        FALLBACK_ON FALLBACK FALL_SILENT OFFER
    """,
    "controller: switched off, and on again by the driver": """
        ACTIVATE TO_CONTROLLER ASK_EFFORT
        EFFORT_ON CONTROLLER RESUME
        OTHER_ON OTHER FAULT OFFER
        STATES_LOST OTHER
        EFFORT_ON CONTROLLER RESUME
        ALL_OFF OTHER FAULT OFFER ASK_FALLBACK
        REFUSED OTHER
    """,
    "controller: no fallback, so the guard takes its place": """
        ACTIVATE TO_CONTROLLER ASK_EFFORT
        EFFORT_ON CONTROLLER RESUME
        DEACTIVATE TO_FALLBACK ASK_FALLBACK
        REFUSED NOBODY FALL_SILENT
        COMMANDS_STOPPED GUARD CATCH FALL_SILENT
        GUARD_RELEASED GUARD
        ACTIVATE FROM_GUARD ASK_RELEASE
        COMMANDS_STOPPED FROM_GUARD
        GUARD_RELEASED CONTROLLER CATCH RESUME
        STATES_LOST CONTROLLER FAULT ASK_FALLBACK
    """,
    "guard: a deactivation, a switch by hand, a stall and a shutdown": """
        COMMANDS_SEEN CONTROLLER
        FALLBACK_ON FALLBACK OFFER
        COMMANDS_STOPPED FALLBACK
        EFFORT_ON_SILENT GUARD CATCH RESUME
        RELEASE_ASKED CONTROLLER FALL_SILENT
        COMMANDS_STOPPED GUARD CATCH
        GUARD_ENDS GUARD ASK_FALLBACK
        FALLBACK_ON FALLBACK FALL_SILENT OFFER
        ALL_OFF OTHER FALL_SILENT OFFER ASK_FALLBACK
    """,
    "guard: a fallback that throws the arm, and a switch that is refused once": """
        FALLBACK_ON FALLBACK FALL_SILENT OFFER
        FALLBACK_FAILS TO_GUARD CATCH ASK_EFFORT
        REFUSED OTHER FALL_SILENT OFFER
        FALLBACK_ON FALLBACK FALL_SILENT OFFER
        FALLBACK_FAILS TO_GUARD CATCH ASK_EFFORT
        EFFORT_ON_SILENT GUARD RESUME
    """,
    "controller: the guard takes the arm from the fallback": """
        FALLBACK_ON FALLBACK OFFER
        GUARD_ALARMED FALLBACK CATCH FALL_SILENT
        EFFORT_ON_SILENT GUARD
        ACTIVATE FROM_GUARD ASK_RELEASE
    """,
}


@pytest.mark.parametrize("walk", WALKS)
def test_walk(walk):
    role, owner = walk.partition(":")[0], Owner.NOBODY
    for line in WALKS[walk].strip().splitlines():
        event, *expected = line.split()
        transition = TRANSITIONS.get((owner, Event[event]))
        owner, actions = (
            (transition.owner, getattr(transition, role)) if transition else (owner, ())
        )
        assert [owner.name, *(action.name for action in actions)] == expected, line


def test_every_holder_can_be_reached_and_every_event_and_action_is_used():
    reached = {Owner.NOBODY}
    for _ in Owner:
        reached |= {to.owner for (owner, _), to in TRANSITIONS.items() if owner in reached}
    assert reached == set(Owner)
    assert {event for _, event in TRANSITIONS} == set(Event)
    assert {each for to in TRANSITIONS.values() for each in (*to.controller, *to.guard)} == set(
        Action
    )


@pytest.mark.parametrize("owner", [owner for owner in Owner if owner.switching])
def test_no_switch_waits_for_ever(owner):
    assert not TRANSITIONS[owner, Event.REFUSED].owner.switching


def test_whoever_else_takes_the_arm_is_never_fought_and_no_old_target_is_kept():
    for owner in set(Owner) - {Owner.TO_CONTROLLER}:
        for event in (Event.OTHER_ON, Event.FALLBACK_ON):
            to = TRANSITIONS[owner, event]
            assert Action.OFFER in to.controller
            assert not {Action.ASK_FALLBACK, Action.ASK_EFFORT} & {*to.controller, *to.guard}


def test_only_one_node_ever_catches_the_arm_or_asks_for_the_fallback():
    for to in TRANSITIONS.values():
        catches = Action.CATCH in to.controller and Action.FALL_SILENT not in to.controller
        assert not (catches and Action.CATCH in to.guard)
        assert not (Action.ASK_FALLBACK in to.controller and Action.ASK_FALLBACK in to.guard)
