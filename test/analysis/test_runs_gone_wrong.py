"""The figures and the words are right when something has gone wrong with a run or its log."""

from dataclasses import replace

import numpy as np
import pytest
from support.command import qdob
from support.example_runs import (
    JOINTS,
    PARAMETERS,
    PHASE,
    TIME,
    faulted,
    goals_log,
    noise,
    periodic_log,
    rows_of,
    tour_log,
)

from qdob_ros.analysis.comparison import compare
from qdob_ros.analysis.end_effector import load_model
from qdob_ros.analysis.examination import examine, side_by_side
from qdob_ros.analysis.logs.log import Event, Log, Signal
from qdob_ros.analysis.logs.parameter_text import change_event
from qdob_ros.analysis.report import tables, wording
from qdob_ros.cli.analyze_data import comparison_data, run_data
from qdob_ros.faults import Cause, FaultCode
from qdob_ros.robot.urdf import STAND_IN_URDF

T = TIME[:, None]
SECOND = np.array([0.0, 1.0])


def causes(run):
    return [finding.cause for finding in run.findings]


def verdict(*runs):
    return wording.verdict(compare(*runs), dict(zip("AB", runs, strict=True)))


@pytest.mark.parametrize("end", [3.0, 11.0])
def test_ringing_before_a_fault_has_a_spectrum_of_its_own_and_is_no_period(end):
    ringing = 3e-3 * np.sin(2 * np.pi * 20 * T) * (end - 2 < T) * SECOND
    run = examine(faulted(periodic_log(ringing), end))
    finding, spectrum = run.findings[0], run.ringing.spectrum
    assert (finding.cause, finding.joint) == ("ringing", "joint2")
    assert finding.frequency == pytest.approx(20, rel=0.02)
    top = spectrum.frequencies[spectrum.amplitudes[1].argmax()]
    assert top == pytest.approx(2 * np.pi * 20, rel=0.02)
    assert run.analysis.period == pytest.approx(2.0 if end > 4 else 0.0, abs=1e-3)


def test_late_fault_is_in_the_figures_and_each_paragraph_gives_its_time():
    log = tour_log()
    time = float(examine(log).moves.each[2].starts[-1]) + 0.3
    run = examine(faulted(log, time, 0.03 * SECOND))
    paragraphs = wording.summary(run)
    assert run_data(run)["fault"]["peak"]["joint2"] == pytest.approx(0.0303)
    assert "reaches 30.3 mrad, on joint2" in paragraphs[0][0]
    assert "cut short by a fault" in tables.move_table(run.moves)[1][0]
    assert all(each[0].count(" s to ") == 1 for each in paragraphs)


def test_jump_of_the_reference_at_a_fault_is_no_motion():
    log = faulted(periodic_log(), 11.0, 0.05)
    late = replace(log, events=(Event(11.4, "fault", "Hit."),))
    for each in (log, late):
        each = replace(each, disturbance=Signal(log.time, log.effort))
        run = examine(each, model=load_model(str(STAND_IN_URDF), JOINTS))
        assert np.abs(run.traces.estimate.velocity).max() < 1.01 * 0.5 * np.pi
        assert 10.9 < run.tool.shown[1] < 11.0


def test_rate_limit_comes_before_the_fault_that_it_causes():
    log = periodic_log(changed={"limits.joint2.effort_rate": 6.0})
    assert causes(examine(faulted(log, 11.0))) == ["saturation", "fault"]


def test_joint_that_was_thrown_gets_softer_gains_to_try():
    fault = Event(11.0, "fault", "Thrown.", cause=Cause(FaultCode.THROWN, "joint2"))
    (finding,) = examine(replace(faulted(periodic_log(), 11.0), events=(fault,))).findings
    assert finding.joint == "joint2" and finding.changes["gains.joint2.kp"] == 4


def test_fault_at_activation_gets_its_report():
    chatter = 1e-3 * np.sin(2 * np.pi * np.arange(5000) / 5)[:, None] * [1, 1]
    log = Log(JOINTS, TIME, 0 * chatter, -chatter, chatter, events=(Event(0.01, "fault", "Hit."),))
    run = examine(log)
    assert "fault" in causes(run) and "--period" not in " ".join(run.analysis.notes)


def test_every_move_is_listed_with_its_goal_and_the_worst_is_named():
    run = examine(tour_log())
    rows = tables.move_table(run.moves)[1:]
    assert [row[0] for row in rows] == list("IHGFEDCBA") and rows[1][-1] == "0.8 -1.6"
    assert "The worst is move I" in wording.summary(run)[-1][1]


@pytest.mark.parametrize("time", [0.06, -0.01])
def test_run_that_faulted_does_not_win(time):
    log = replace(faulted(periodic_log(), 0.06), events=(Event(time, "fault", "Hit."),))
    runs = (examine(periodic_log(0.01 * np.sin(PHASE))), examine(log))
    assert verdict(*runs).startswith(f"B had a fault at {time} s. ") and "factor" not in verdict(
        *runs
    )
    assert comparison_data(compare(*runs))["fair"] is False
    assert tables.joint_comparison_table(compare(*runs), ["A", "B"], 1.0)[1][-1] == "–"


def test_large_gain_is_a_factor_with_both_errors():
    log = periodic_log()
    small = replace(log, error=log.error / 3400, parameters=PARAMETERS | {"loop_delay": 3})
    runs = (examine(log), examine(small))
    assert "by a factor of 3400: 4.17e-05 against 0.142 mrad RMS" in verdict(*runs)
    assert compare(*runs).parameters == {"loop_delay": (2, 3)} and not compare(*runs).notes


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [("", "", "ABC"), ("789", "", "789"), ("", "789", "789"), ("123", "321", ["1/3", "2", "3/1"])],
)
def test_one_move_has_one_name_in_two_logs(first, second, names):
    def numbered(log, numbers):
        moves = sorted(examine(log).moves.each, key=lambda move: move.rms[0])
        events = [
            Event(start, "move", "", (number,))
            for move, number in zip(moves, numbers, strict=False)
            for start in move.starts
        ]
        return examine(replace(log, events=tuple(sorted(events, key=lambda event: event.time))))

    log = tour_log(3)
    runs = side_by_side(numbered(log, first), numbered(rows_of(log, slice(160, None)), second))
    for run in runs:
        assert [move.name for move in reversed(run.moves.worst_first)] == list(names)


@pytest.mark.parametrize(
    ("position", "words"),
    [(np.cos(0.7 * T) + np.array([2, -2]), "no tracking error"), (None, "reference is in degrees")],
)
def test_position_that_does_not_follow_its_reference_is_a_warning(position, words):
    reference = periodic_log().reference
    if position is None:
        reference, position = np.degrees(reference), reference
    run = examine(Log(JOINTS, TIME, reference, position, reference - position))
    assert causes(run) == ["reference"] and words in run.findings[0].evidence
    assert run.analysis.prediction is None


@pytest.mark.parametrize("has_reference", [True, False])
def test_one_small_joint_that_repeats_gives_no_period(has_reference):
    motion = np.sin(2 * np.pi * T / [20, 20 / 3]) * [1.0, 0.16]
    error = 1e-3 * motion + noise(1e-6)
    signals = (motion, motion - error, error) if has_reference else (None, motion)
    assert examine(Log(JOINTS, TIME, *signals)).analysis.period == 0


def switched(log, time, changes):
    old = PARAMETERS | {"qdob.compensate": True}
    new = old | changes
    return replace(log, parameters=new, events=(change_event(time, old, new),))


def test_stretches_with_other_parameters_are_analysed_apart():
    log = periodic_log(0.01 * np.sin(PHASE) * (T > 17))
    run = examine(switched(log, 17.0, {"qdob.compensate": False}))
    assert run.analysis.period == pytest.approx(2.0) and run.analysis.window[1] <= 17
    assert run.analysis.parameters["qdob.compensate"] and causes(run) == []
    assert [each.rms for each in run.tunings] == pytest.approx([1.4e-4, 7.1e-3], rel=0.05)


def test_ringing_after_a_late_change_is_found_with_the_new_gains():
    log = periodic_log(3e-3 * np.sin(83.3 * T) * (T > 17) * SECOND)
    finding = examine(switched(log, 17.0, {"gains.joint2.kp": 80})).findings[0]
    assert finding.cause == "ringing" and finding.changes["gains.joint2.kp"] == 40


@pytest.mark.parametrize("learning", [1.0, 0.7])
def test_learning_that_gains_nothing_is_a_warning(learning):
    log = goals_log(learning=learning, parameters=PARAMETERS | {"qdob.learn_moves": True})
    assert ("stalled" in causes(examine(log))) == (learning == 1)


def test_full_disk_leaves_the_earlier_report_whole_and_names_the_file(tmp_path):
    log, out = tmp_path / "run.csv", tmp_path / "report"
    table = np.column_stack([TIME, periodic_log().error])
    np.savetxt(log, table, delimiter=",", header="time,a.error,b.error", comments="")
    out.mkdir()
    for name in ("report.html", "harmonics.csv"):
        (out / name).write_text("earlier")
    (out / "moves.csv").symlink_to("/dev/full")
    result = qdob("analyze", log, "--out", out)
    assert result.status == 2 and "moves.csv: No space left" in result.errors
    assert [path.read_text() for path in out.iterdir() if path.is_file()] == ["earlier"] * 2
