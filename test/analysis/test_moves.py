"""The view by move, of a log of goals."""

from dataclasses import replace

import numpy as np
import pytest
from support.example_runs import goals_log, periodic_log

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Event
from qdob_ros.analysis.report.wording import summary


def test_runs_are_sorted_into_moves_with_their_errors_and_settling_times():
    run = examine(goals_log(learning=0.5))
    there, back = run.moves.each
    assert not run.analysis.period and (there.name, back.name) == ("A", "B")
    np.testing.assert_allclose(there.rms, 2e-3 * 0.5 ** np.arange(6), rtol=0.03)
    np.testing.assert_allclose(there.settling, [0.104] * 4 + [0] * 2, atol=1e-9)
    np.testing.assert_allclose(back.durations, 1.5, rtol=0.04)


@pytest.mark.parametrize(
    ("scatter", "share", "words"), [(1e-5, 1.0, "can remove"), (3e-3, 0.2, "not help much")]
)
def test_stock_controller_is_told_how_much_of_its_error_repeats(scatter, share, words):
    run = examine(goals_log(scatter=scatter))
    assert run.moves.repeating_share == pytest.approx(share, abs=0.05)
    assert words in summary(run)[-1][0]


def test_moves_take_the_numbers_that_the_controller_gave_them():
    log = goals_log()
    starts = examine(log).moves.each[0].starts
    events = tuple(Event(start - 0.008, "move", "", ("7",)) for start in starts)
    assert [move.name for move in examine(replace(log, events=events)).moves.each] == ["7", "A"]


@pytest.mark.parametrize(("width", "runs"), [(0.1, [5, 6, 1]), (0.01, [5, 6, 1]), (0.001, [6, 6])])
def test_path_is_another_move_where_the_controller_would_take_it_for_one(width, runs):
    log = goals_log()
    start = examine(log).moves.each[0].starts[2]
    detour = width * np.sin(np.pi * np.clip((log.time - start) / 0.9, 0, 1))[:, None] ** 2 * [1, -1]
    moves = examine(replace(log, reference=log.reference + detour)).moves
    assert [len(move.starts) for move in moves.each] == runs


def test_motion_that_never_rests_has_no_moves():
    assert examine(periodic_log()).moves is None
