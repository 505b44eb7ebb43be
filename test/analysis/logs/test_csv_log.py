import os
from datetime import datetime, timedelta

import numpy as np
import pytest

from qdob_ros.analysis.logs.csv_text import LARGEST_FILE
from qdob_ros.analysis.logs.read import LogOptions, read_log
from qdob_ros.errors import InputError

TIME = np.arange(40) * 0.002
ERROR = np.round(np.column_stack([np.sin(200 * TIME), -2 * np.cos(300 * TIME)]), 5)
HEADING = "time,a.error,b.error"


def rows(time=lambda t: f"{t:.3f}", value=str):
    return [",".join([time(t), *map(value, e)]) for t, e in zip(TIME, ERROR, strict=True)]


def table(heading=HEADING, **formats):
    return "\n".join([heading, *rows(**formats)]) + "\n"


CLEAN = table()
BODY = CLEAN.partition("\n")[2]
GERMAN = HEADING.replace(",", ";") + "\n" + BODY.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_log(path, LogOptions(**options))

    return read_text


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "big-endian utf-16": CLEAN.encode("utf-16-be"),
    "padded with zeros": CLEAN + "\0" * 9,
    "decimal commas": GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "quoted decimal commas": "\n".join(f'"{x}"' for x in GERMAN.replace(";", '","').split()),
    "title rows": ("Prüfstand 3\nrun,7,2024\n,,\n\n" + CLEAN).encode("cp1252"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "capitals": CLEAN.upper(),
    "title case": CLEAN.title(),
    "spaces": CLEAN.replace(",", " , "),
    "aligned": "# " + CLEAN.replace(",", "   "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "true minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("0", "０"),
    "index column": "\n".join(f"{n or ''},{x}" for n, x in enumerate(CLEAN.split())),
    "text column": "\n".join(f"{'ok' if n else 'state'},{x}" for n, x in enumerate(CLEAN.split())),
    "repeated heading": CLEAN.replace("\n0.040", f"\n{HEADING}\n0.040"),
    "footer": CLEAN + "Total,1.5,2.5\nExported today\n",
    "last row cut": CLEAN + "0.080,0.3",
    "newest first": "\n".join([HEADING, *rows()[::-1]]),
    "matlab timetable": table("Time,a_error,b_error", time=lambda t: f"{t:.3f} sec"),
    "nanoseconds": table(time=lambda t: str(round(t * 1e9))),
    "nanoseconds since 1970": table(time=lambda t: str(1_700_000_000_123_456_789 + round(t * 1e9))),
    "milliseconds since 1970": table(time=lambda t: str(1_700_000_000_123 + round(t * 1e3))),
    "thousands": table(time=lambda t: f'"{t + 1999.99:,.3f}"'),
    "dates": table(time=lambda t: str(datetime(2024, 2, 29, 23, 59, 59, 990000) + timedelta(0, t))),
    "units": table(
        "t [ms],a.error (deg),b.error (deg)",
        time=lambda t: f"{t * 1e3:.0f}",
        value=lambda e: str(np.degrees(e)),
    ),
    "row of units": table(f"{HEADING}\ns,mrad,mrad", value=lambda e: str(1e3 * e)),
    "dashes for units": table("time,a.error [rad],b.error [rad]\ns,-,-"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_file_as_people_have_it_reads_like_a_clean_one(read, name):
    log = read(SAME_AS_CLEAN[name])
    assert log.joints == ("a", "b")
    np.testing.assert_allclose(log.time, TIME, atol=1e-9)
    np.testing.assert_allclose(log.error, ERROR, atol=1e-12)


REFUSED = {
    "": "is empty",
    "\n\n": "no rows of numbers",
    HEADING: "no rows of numbers",
    "Dear reader,\nthis is a letter.\n": "no rows of numbers",
    "\x7fELF\x02\x01\x01\0\0\0x": "neither a rosbag nor text",
    "PK\x03\x04": "Save it as CSV",
    "#ROSBAG V2.0\n": "ROS 1 bag",
    table("when,a.error,b.error"): "--column time=HEADING",
    table("time,a.error,A.error"): "columns 2 and 3 both hold a.error",
    table(time=lambda t: f"{t * 1e3:.0f}"): "goes up by 2 .* --time-unit",
    table(time=lambda t: f"{t:.2f}"): "share their time",
    CLEAN.replace("0.040,", "0.040,oops"): "line 22, column a.error",
    CLEAN.replace("0.040,", "0x10,"): "column time: “0x10”",
    CLEAN + "a,b\n" * 51: "line 42: “a,b” is not a row .* one table",
    "time,a.error\n0,about 1\n0.1,2\n0.2,3\n0.3,4\n": "line 2, column a.error",
    "time,a.error,b.error\n0,1,\n0.1,2,\n0.2,3,\n": "column 3, the error of b, is empty",
    CLEAN.replace("0.040,", "0.040,7,"): "line 22",
    CLEAN.replace("0.040,", ""): "line 22: .* is not a row of 3 numbers",
    CLEAN.replace("0.040,", '"0,040",'): "line 22, column time",
    HEADING + "\n" + BODY.replace(".", ","): "decimal commas",
    "time;a.error\n1,001;2,500\n1,002;3,500\n1,003;1,500\n": "decimals or thousands",
    "\n".join(row.partition(",")[2] for row in rows()): "column1 is no time",
}


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_ambiguous_or_foreign_file_is_refused_with_its_cause(read, text):
    with pytest.raises(InputError, match=REFUSED[text]) as refusal:
        read(text)
    assert "\n" not in str(refusal.value)


def test_file_past_the_size_limit_is_refused_unread(tmp_path):
    (tmp_path / "huge.csv").write_text(CLEAN)
    os.truncate(tmp_path / "huge.csv", LARGEST_FILE + 1)
    with pytest.raises(InputError, match="larger than 2 GiB"):
        read_log(tmp_path / "huge.csv")


def test_file_without_a_heading_gives_measured_signals_until_its_columns_are_named(read):
    log = read(BODY)
    assert (log.joints, log.error) == (("column2", "column3"), None)
    np.testing.assert_array_equal(log.position, ERROR)
    assert "no heading" in log.notes[0]
    np.testing.assert_array_equal(read(BODY, columns={"b.error": "3"}).error, ERROR[:, 1:])


def test_sample_time_stands_in_for_the_time_column(read):
    log = read("a.error\n" + "\n".join(map(str, ERROR[:, 0])).replace(".", ","), sample_time=0.002)
    np.testing.assert_allclose(log.time, TIME)
    np.testing.assert_array_equal(log.error, ERROR[:, :1])


def test_options_map_other_headings_and_the_unit_of_time(read):
    columns = {"time": "Tick", "x.reference": "soll", "x.position": "IST"}
    text = table("tick,soll,ist", time=lambda t: f"{t * 1e3:.0f}")
    log = read(text, columns=columns, time_unit="ms")
    np.testing.assert_allclose(log.time, TIME)
    np.testing.assert_array_equal(log.error[:, 0], ERROR[:, 0] - ERROR[:, 1])


def test_effort_may_be_blank_but_a_sample_without_a_position_is_dropped(read):
    log = read("time,a.position,a.effort\n0,1,\n0.1,2,5\n0.2,NaN,6\n0.3,4,7\n")
    np.testing.assert_array_equal(log.position[:, 0], [1, 2, 4])
    np.testing.assert_array_equal(log.effort[:, 0], [np.nan, 5, 7])


@pytest.mark.parametrize("index", ["[{}]", ".{}"])
def test_plotjuggler_export_goes_by_the_stamps_of_the_messages(read, index):
    names = ["header/stamp", *(f"error/positions{index.format(n)}" for n in (0, 1))]
    lines = [",".join(["__time", *(f"/arm/controller_state/{x}" for x in names), "/other/data"])]
    for number, row in enumerate(rows()):
        received = 1.7e9 + TIME[number] + 0.0004 * (number % 3)
        lines += [f"{received:.6f},{row},", f"{received + 1e-4:.6f},,,,7"]
    log = read("\n".join(lines))
    assert log.joints == ("joint[0]", "joint[1]")
    np.testing.assert_allclose(log.time, TIME, atol=1e-9)
    np.testing.assert_array_equal(log.error, ERROR)


def test_reference_and_position_from_different_topics_are_brought_onto_the_same_times(read):
    lines = [f"{t:.3f},{3 * t + 1},\n{t + 0.001:.3f},,{3 * (t + 0.001)}" for t in TIME]
    log = read("\n".join(["__time,/command/a/reference,/joint_states/a/position", *lines]))
    np.testing.assert_allclose(log.error, np.ones((39, 1)))


def test_unit_in_both_the_heading_and_a_row_of_units_must_agree(tmp_path):
    path, rows = tmp_path / "log.csv", "".join(f"{n / 10},5,0.002\n" for n in range(9))
    path.write_text(f"time,slide.error [mm],turn.error\n-,mm,-\n{rows}")
    log = read_log(path, LogOptions())
    assert log.prismatic_joints == ("slide",) and log.error[0].tolist() == [0.005, 0.002]
    path.write_text(f"time,slide.error [mm],turn.error\n-,m,-\n{rows}")
    with pytest.raises(InputError, match="m or mm"):
        read_log(path, LogOptions())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_names_and_units_beyond_ascii_survive_each_encoding(read, encoding):
    log = read(table("t [s],épaule.error [°],Höhe.error [µm]").encode(encoding))
    assert (log.joints, log.prismatic_joints) == (("épaule", "Höhe"), ("Höhe",))
    np.testing.assert_allclose(log.error, ERROR * [np.pi / 180, 1e-6])


def test_bad_cell_far_down_is_refused_with_its_line(read):
    lines = ["time,a.error", *(f"{n / 500},0.1" for n in range(9000)), "", "18,oops", "19,0.1"]
    with pytest.raises(InputError, match=r"line 9003, column a\.error"):
        read("\n".join(lines))


@pytest.mark.parametrize(("above", "separator"), [("", ","), ("sep=;\n", ";"), ("\n", "\t")])
def test_post_mortem_keeps_its_fault_when_a_spreadsheet_saves_it(read, above, separator):
    title = '"# qdob_ros post-mortem format 2: a is blocked, it seems."'
    text = title + (",fault_code=blocked,\n" + CLEAN).replace(",", separator)
    (fault,) = read(above + text).events
    assert fault.text == "a is blocked, it seems."
