"""Which column means what: counters and clocks, brackets in headings, and rows of lists."""

from pathlib import Path

import numpy as np
import pytest

from qdob_ros.analysis.logs.read import LogOptions, read_log
from qdob_ros.analysis.run_analysis import analyze
from qdob_ros.errors import InputError

CASES = Path(__file__).parent / "cases"
ROW = np.arange(400)
TIME = ROW * 0.02
WAVE = np.sin(np.pi * TIME)
JITTER = np.random.default_rng(0).uniform(-0.004, 0.004, len(ROW))


@pytest.fixture
def read(tmp_path):
    def read_table(table, rows=ROW, **options):
        if isinstance(table, dict):
            values = np.column_stack(list(table.values()))[rows].tolist()
            heading = ",".join(f'"{name}"' for name in table)
            table = [heading, *(",".join(map(str, row)) for row in values)]
        (tmp_path / "log.csv").write_text("\n".join(table), "utf-8")
        return read_log(tmp_path / "log.csv", LogOptions(**options))

    return read_table


def assert_three_joints_of_two_seconds(log, scale=1.0):
    analysis = analyze(log)
    assert analysis.period == pytest.approx(2, rel=1e-3)
    np.testing.assert_allclose(scale * np.abs(log.error).max(axis=0), [1e-3, 2e-3, 3e-3], rtol=0.01)


@pytest.mark.parametrize("name", ["fri_columns.csv", "joint_in_brackets.csv"])
def test_public_layout_gives_its_errors_without_options(name):
    assert_three_joints_of_two_seconds(read_log(CASES / name))


def test_rows_of_tuples_give_their_errors_once_the_columns_are_named():
    columns = {f"j{n}.reference": str(n + 2) for n in range(3)}
    columns |= {f"j{n}.position": str(n + 5) for n in range(3)}
    log = read_log(CASES / "tuple_rows.csv", LogOptions(columns=columns))
    assert_three_joints_of_two_seconds(log, np.pi / 180)


COUNTERS = {
    "row": ROW,
    "byte that overflows": ROW * 7 % 256,
    "watchdog": ROW % 4,
    "heartbeat": ROW // 25 % 2,
    "countdown": 1000 - ROW,
    "whole seconds": 1_600_000_000 + ROW // 50,
    "nanoseconds of the second": np.round((TIME + JITTER) % 1 * 1e9),
    "second clock": 77.7 + TIME + JITTER,
    "coarse clock": np.round(TIME, 1),
    "fraction of the second": (TIME + 0.001) % 1,
    "time within a step": np.concatenate([TIME[:n] for n in (30, 170, 60, 140)]),
    "rare events": (ROW > 17) + 1 * (ROW > 40) + (ROW > 333),
    "interval in ms": 20 + 50 * JITTER,
}


@pytest.mark.parametrize("name", COUNTERS)
@pytest.mark.parametrize("heading", ["x", "crc_error"])
def test_counter_or_clock_is_no_signal_whatever_it_is_called(read, name, heading):
    log = read({"time": TIME, heading: COUNTERS[name], "height": WAVE})
    assert log.joints == ("height",) and heading in log.notes[0]


@pytest.mark.parametrize(
    "rows",
    [ROW[::-1], np.random.default_rng(0).permutation(ROW), np.delete(ROW, range(60, 130))],
    ids=["newest first", "shuffled", "gap"],
)
def test_clock_is_found_in_any_order_of_the_rows(read, rows):
    assert read({"time": TIME, "x": 5 + TIME, "height": WAVE}, rows).joints == ("height",)


SIGNALS = {
    "encoder counts": np.round(1000 * WAVE),
    "few encoder counts": np.round(3 * WAVE),
    "one move": 1 - np.cos(TIME / 8 * np.pi),
    "one move in counts": np.round(1e5 * (1 - np.cos(TIME / 8 * np.pi))),
    "triangle": np.abs(TIME % 2 - 1),
    "square": 0.3 * np.sign(WAVE + 0.01),
    "spindle": (np.pi * TIME + 0.1 * WAVE) % (2 * np.pi),
    "parked": 0 * ROW,
}


@pytest.mark.parametrize("name", SIGNALS)
def test_motion_is_not_taken_for_a_counter(read, name):
    assert read({"time": TIME, "x": SIGNALS[name], "height": WAVE}).joints == ("x", "height")


def test_steady_motion_is_a_signal_once_its_heading_or_an_option_says_so(read):
    with pytest.raises(InputError, match=r"counters or clocks: belt.*--column NAME\.position="):
        read({"time": TIME, "belt": 3 * TIME})
    assert read({"time": TIME, "belt": 3 * TIME}, columns={"b.position": "belt"}).joints == ("b",)
    for heading in ("belt.position", "belt [mm]"):
        assert read({"time": TIME, heading: 3 * TIME}).joints == ("belt",)


@pytest.mark.parametrize(
    ("reference", "position", "labels", "scale"),
    [
        ("target ({})", "actual ({})", ("J1", "J2"), 1),
        ("target pos [{}]", "actual pos [{}]", ("S", "L", "M", "N"), 1),
        ("arm ({}).reference", "arm ({}).position", ("left", "right"), 1),
        ("target ({}) [mrad]", "actual ({}) [mrad]", ("Axis 1", "Axis 2"), 1e-3),
        ("target [mrad] ({})", "actual [mrad] ({})", ("A1", "A2"), 1e-3),
        ("target ({}, mrad)", "actual ({}, mrad)", ("A1", "A2"), 1e-3),
        ("{} (target)", "{} (actual)", ("hip", "knee"), 1),
    ],
)
def test_bracket_that_is_no_unit_is_part_of_the_name(read, reference, position, labels, scale):
    table = {"time": TIME}
    for label in labels:
        table |= {reference.format(label): WAVE, position.format(label): 0.99 * WAVE}
    log = read(table)
    assert all(label in joint for label, joint in zip(labels, log.joints, strict=True))
    assert not log.prismatic_joints and not log.notes
    np.testing.assert_allclose(log.error[:, -1], 0.01 * scale * WAVE, atol=1e-12)


def test_unknown_unit_is_not_passed_over_silently(read):
    log = read({"time": TIME, "a.reference [furlong]": WAVE, "a.position [furlong]": 0 * WAVE})
    np.testing.assert_allclose(log.error[:, 0], WAVE, atol=1e-15)
    assert log.joints == ("a [furlong]",) and "“furlong”" in log.notes[0]


@pytest.mark.parametrize("unit", ["J1", "counts", "ms", "mm or m"])
def test_column_that_an_option_names_is_never_refused_for_its_heading(read, unit):
    columns = {"time": "clock (PLC)", "a.error": f"e ({unit})"}
    log = read({"clock (PLC)": TIME, f"e ({unit})": WAVE}, columns=columns)
    np.testing.assert_allclose(log.error[:, 0], WAVE, atol=1e-15)


def test_heading_that_two_columns_have_names_neither(read):
    with pytest.raises(InputError, match="columns 2 and 3"):
        read({"time": TIME, "e [rad]": WAVE, "e [deg]": WAVE}, columns={"a.error": "e"})


def test_duration_is_not_taken_for_the_time(read):
    with pytest.raises(InputError, match="--column time="):
        read({"loop_time": 0.02 + JITTER, "a.error": WAVE})


@pytest.mark.parametrize(
    "form",
    [
        "({t}, [{a}, {b}], [{c}, {d}])",
        "({t}, ({a}, {b}), ({c}, {d}))",
        "[{t}, [{a}, {b}], [{c}, {d}]],",
        "[{t},{a},{b},{c},{d}]",
        "({t}, {a}, {b}, {c}, {d})",
        '{t},"[{a}, {b}]","[{c}, {d}]"',
        "{t},[ {a}  {b} ],[{c} {d}]",
        "({t}, array([{a}, {b}]), array('d', [{c}, {d}]))",
        "{t},[np.float64({a}), np.float64({b})],[np.float64({c}), np.float64({d})]",
    ],
)
def test_numbers_in_lists_are_columns(read, form):
    pairs = zip(TIME, WAVE, strict=True)
    lines = [form.format(t=t, a=x, b=2 * x, c=0.9 * x, d=1.8 * x) for t, x in pairs]
    np.testing.assert_allclose(read(lines).position, np.outer(WAVE, [1, 2, 0.9, 1.8]), atol=1e-15)
    grouped = "{b}, {c}" not in form and "{b},{c}" not in form
    log = read(["time,q_des,q" if grouped else "time,q_des0,q_des1,q0,q1", *lines])
    assert log.joints == ("joint[0]", "joint[1]")
    np.testing.assert_allclose(log.error, np.outer(WAVE, [0.1, 0.2]), atol=1e-15)


def test_lists_that_do_not_fit_their_heading_are_refused_for_their_brackets(read):
    with pytest.raises(InputError, match="brackets"):
        read(["time,q", *(f"({t}, [1, 2], [3, 4])" for t in TIME)])


def test_list_within_a_text_stays_in_its_cell(read):
    log = read(["time,a.error,note", *(f'{t},0.5,"went to [1, 2, 3]"' for t in TIME)])
    assert log.joints == ("a",) and len(log.time) == len(TIME)
