"""A move that comes again is learned, and nothing else is. Errors are RMS, in rad."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from support.geared_ur5 import rehearsal
from support.repeated_moves import ANOTHER, HOME, OUT_AND_BACK, Cell
from support.rigid_joints import STEP, WEIGHT, cycle, move

from qdob_ros.control.learning import updates
from qdob_ros.errors import InputError
from qdob_ros.store.listing import listing
from qdob_ros.trajectory.state import State


@pytest.fixture(scope="module")
def learned():
    """The store after five runs, and the errors of the first and the last of them."""
    cell = Cell()
    errors = cell.learn()
    return cell.store.entries, *errors


@pytest.fixture
def cell(learned):
    cell = Cell()
    cell.store.restore(deepcopy(learned[0]))
    cell.plain, cell.best = learned[1:]
    return cell


def test_moves_in_any_order_and_with_any_wait_are_learned_each_for_itself():
    cell, errors = Cell(), {OUT_AND_BACK: [], ANOTHER: []}
    for index, letter in enumerate("abbaabababba"):
        goal = OUT_AND_BACK if letter == "a" else ANOTHER
        errors[goal].append(cell.go(goal, wait=(0.02, 0.1, 0.6)[index % 3]))
    assert all(each[-1] < each[0] / 4 for each in errors.values())
    assert [(each.number, each.runs) for each in cell.store.entries] == [(1, 6), (2, 6)]
    assert cell.last[1:5] == (1, 6, "finished", True)


def test_file_that_does_not_name_it_learns_no_move_and_starts_each_at_once():
    cell = Cell({"qdob.learn_moves": False})
    first, last = cell.learn(runs=3)
    assert last > 0.8 * first and not cell.store.entries
    cell.send(OUT_AND_BACK)
    assert cell.controller.generator.path.start == cell.controller.generator.time


def test_papers_law_with_no_first_order_observer_learns_moves_too():
    cell = Cell({"qdob.aperiodic_cutoff": 0.0, "qdob.follow_period": False})
    first, last = cell.learn(runs=7)
    assert last < first / 4


def test_goals_of_a_single_point_are_learned():
    cell, errors = Cell(), []
    for target in [[0.3, 0.3], HOME] * 5:
        cell.controller.follow(move(target, 0.6))
        assert cell.controller.state is State.MOVING
        errors.append(np.sqrt(np.mean(cell.run(0.7) ** 2)))
    assert errors[-2] < errors[0] / 3 and len(cell.store.entries) == 2


@pytest.mark.parametrize(
    "change", [{"time": 0.88}, {"time": 0.72}, {"spacing": 0.03}, {"pose": HOME + 0.002}]
)
def test_same_move_timed_or_sampled_anew_starts_from_what_was_learned(cell, change):
    assert cell.go(replace(OUT_AND_BACK, **change)) < cell.plain / 2
    assert (cell.last.move, cell.last.learned) == (1, True)


@pytest.mark.parametrize(
    "change", [{"time": 1.0}, {"trapezoid": True}, {"bend": np.array([0.3, -0.31])}]
)
def test_move_that_only_resembles_a_known_one_gets_no_memory(cell, change):
    cell.go(replace(OUT_AND_BACK, **change))
    assert (cell.last.move, cell.last.learned) == (2, False)


def test_load_that_a_joint_at_rest_has_taken_up_is_not_added_twice(learned):
    cell = Cell({"qdob.follow_period": False})
    cell.store.restore(learned[0])
    cell.push = 0.01
    cell.run(0.6)
    cell.free[:] = 0
    cell.run(0.1)
    cell.send(OUT_AND_BACK)
    cell.run(2 * STEP)
    assert (
        cell.last.learned
        and np.abs(cell.controller.torque.tracking.law.feedback.aperiodic).max() < 0.001
    )


def test_memory_fades_into_the_load_without_a_step(cell):
    cell.send(OUT_AND_BACK)
    cell.run(OUT_AND_BACK.time + 0.1)
    assert cell.largest_step(0.6) < 0.002 and cell.last.learned
    assert cell.peak(0.5) < cell.best


def pushed(cell):
    cell.push = 0.3
    cell.run(0.15)
    cell.push = 0.0


def saturated(cell):
    cell.push = -4.5
    cell.run(0.06)
    cell.push = 0.0


def blocked(cell):
    cell.free[0] = 0
    cell.run(0.1)
    cell.free[0] = 1


UPSETS = {
    "pushed": pushed,
    "saturated": saturated,
    "blocked": blocked,
    "without states": lambda cell: cell.run(0.04, lose=True),
    "cancelled": lambda cell: cell.controller.stop(),
    "pre-empted": lambda cell: cell.controller.follow(move(HOME, 0.5)),
    "replaced by a period": lambda cell: cell.controller.repeat(cycle()),
    "retuned": lambda cell: cell.controller.retune(
        cell.controller.config.replace({"gains.a.kp": 10.0})
    ),
    "faulted": lambda cell: cell.controller.trip("A test."),
}


@pytest.mark.parametrize("upset", UPSETS.values(), ids=UPSETS)
def test_run_that_is_upset_updates_no_memory(cell, upset):
    before = cell.store.get(1).memory
    cell.send(OUT_AND_BACK)
    cell.run(0.2)
    upset(cell)
    cell.run(1.2)
    after = cell.store.get(1).memory
    assert after.disturbance is before.disturbance and after.trusted


def test_push_in_the_very_first_run_is_never_played_back():
    cell = Cell()
    cell.send(OUT_AND_BACK)
    cell.run(0.2)
    pushed(cell)
    cell.run(1.0)
    errors = [cell.go() for _ in range(4)]
    assert max(errors) < 1.1 * errors[0] and errors[-1] < errors[0] / 3


def test_part_that_comes_every_second_run_does_not_spoil_the_memory(cell):
    errors = {0.0: [], 0.06: []}
    for share in [0.06, 0.0] * 3:
        cell.weight = WEIGHT * (1 + share)
        cell.run(0.6)
        errors[share].append(cell.go())
    assert max(errors[0.06]) < cell.plain and max(errors[0.0]) < 1.5 * cell.best


def test_load_that_stays_is_learned_anew(cell):
    cell.weight = WEIGHT * 1.06
    cell.run(0.6)
    assert [cell.go() for _ in range(6)][-1] < cell.plain / 3


@pytest.mark.parametrize("change", [{"gains.a.kp": 2.0}, {"loop_delay": 3}])
def test_memory_does_not_act_under_parameters_that_do_not_fit_it(cell, change):
    controller, config = cell.controller, cell.controller.config
    controller.retune(config.replace(change))
    assert "other settings" in listing(
        cell.store.entries, controller.config, controller.setup.limits, False
    )
    cell.store.frozen = True
    cell.go()
    assert not cell.last.learned
    controller.retune(config)
    assert cell.go() < cell.plain / 3


def test_memory_that_makes_a_move_worse_is_given_up(cell, monkeypatch):
    monkeypatch.setattr(updates, "_WORSE", 0.001)
    cell.learn(runs=4)
    assert not cell.last.learned and "made move 1 worse" in cell.controller.notices[-1]


def test_frozen_memory_acts_and_stays_as_it_is_and_a_forgotten_one_is_gone(cell):
    cell.controller.store.frozen, before = True, cell.store.get(1).memory
    assert cell.go() < cell.plain / 3
    cell.go(ANOTHER)
    assert [each.memory for each in cell.store.entries] == [before]
    cell.controller.store.frozen = False
    cell.send(OUT_AND_BACK)
    cell.run(STEP)
    assert cell.store.forget(1) == 1
    cell.run(1.3)
    assert not cell.store.entries and cell.go() > cell.plain / 2 and cell.last.move == 2
    with pytest.raises(InputError, match="no move 1"):
        cell.store.forget(1)


def test_standstill_that_is_doubted_at_first_does_not_spoil_the_run():
    arm = rehearsal({"limits.shoulder_pan_joint.blocking_effort": 100.0})
    arm.cruise(0.3 * np.eye(6)[0], 0.1)
    arm.run(0.576)
    arm.add("brakes:for=0.04")
    arm.run(1.0)
    assert arm.controller.gate.skipped > 10 and arm.controller.fault is None
    assert arm.controller.store.events[-1].phase == "finished"
