import csv
import json
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from support import example_bags as bags
from support.known_signals import assert_known_harmonics, error_at, stamps

from qdob_ros.analysis.logs.parameter_text import format_parameters
from qdob_ros.analysis.report.files import report_files
from qdob_ros.cli.main import main
from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.names import CONTROLLER_STATE, LOGGED_PARAMETERS
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF


def write_csv(path, headings=("shoulder.error", "elbow.error"), gain=1.0, duration=20):
    time = stamps(duration, 0.005)
    values = gain * np.tile(error_at(time, 1.9973), len(headings) // 2)
    heading = ",".join(["time", *headings])
    np.savetxt(path, np.column_stack([time, values]), "%.9g", ",", header=heading, comments="")
    return path


def bag_with_parameters(folder, **parameters):
    store, kind = bags.types_of("jazzy"), "std_msgs/msg/String"
    text = store.serialize_cdr(store.types[kind](format_parameters(parameters)), kind)
    states = bags.known_messages(topic=f"/left/{CONTROLLER_STATE}")
    return bags.write_bag(folder, [(f"/left/{LOGGED_PARAMETERS}", kind, bags.EPOCH, text), *states])


@pytest.fixture
def analyze(capsys):
    def run(*words):
        assert main(["analyze", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_json_has_the_period_and_each_joints_rms_and_harmonics(analyze, tmp_path):
    result = analyze(write_csv(tmp_path / "log.csv"))
    assert result["period"] == pytest.approx(1.9973, rel=1e-6)
    assert_known_harmonics([joint["harmonics"] for joint in result["joints"].values()])
    assert result["joints"]["elbow"]["rms"] == pytest.approx(4.474e-3, rel=1e-3)
    assert result["prediction"]["separation_frequency"] < np.pi / result["period"]
    assert list(tmp_path.iterdir()) == [tmp_path / "log.csv"]


def test_measured_signals_are_analysed_as_such(analyze, tmp_path):
    result = analyze(write_csv(tmp_path / "log.csv", ("current", "force [lbf]")))
    assert (result["signal"], result["prediction"]) == ("measured", None)
    assert_known_harmonics([result["joints"][name]["harmonics"] for name in ("current", "force")])
    assert "measured signals" in result["notes"][0]


def test_two_logs_are_compared_by_joint_name(analyze, tmp_path, capsys):
    before = write_csv(tmp_path / "before.csv")
    headings = ("wrist.error", "elbow.error")
    after = write_csv(tmp_path / "after.csv", headings, gain=0.25)
    comparison = analyze(before, after)["comparison"]
    assert list(comparison["joints"]) == ["elbow"]
    assert comparison["rms_ratio"] == pytest.approx(0.25)
    assert comparison["joints"]["elbow"]["harmonic_ratios"][2] == pytest.approx(0.25)
    assert main(["analyze", str(before), str(after)]) == 0
    assert "after.csv is better than before.csv by a factor of 4.00" in capsys.readouterr().out


def test_urdf_adds_the_sums_of_the_end_effector(analyze, tmp_path):
    headings = [f"{joint}.{role}" for joint in STAND_IN_JOINTS for role in ("error", "position")]
    log = write_csv(tmp_path / "log.csv", headings, duration=4.5)
    sums = analyze(log, "--urdf", STAND_IN_URDF, "--period", 1.9973)["end_effector"]
    assert sums["orientation"][0] / sums["orientation"][1] == pytest.approx(2.5, rel=0.05)
    assert sums["position"][0] > 1e-3


def test_report_is_self_contained_and_names_stay_text(analyze, tmp_path):
    names = ("<script>alert(1)</script>$\\x{$", "=1+1;@A1\x1b[2J")
    bag = bags.write_bag(tmp_path / "<b>&", bags.known_messages(joints=names))
    analyze(bag, bag / "<b>&.mcap", "--out", tmp_path / "out")
    assert {file.name for file in (tmp_path / "out").iterdir()} == set(report_files(2))
    page = Page(tmp_path / "out" / "report.html")
    assert not page.tags & {"b", "link"}
    assert "<script>alert" not in (tmp_path / "out" / "report.html").read_text()
    assert names[0] in page.texts
    assert [source[:27] for source in page.sources] == ["data:image/png;base64,iVBOR"] * 5
    for path in (tmp_path / "out").glob("*.csv"):
        for separator in ",;":
            heading = next(csv.reader(path.read_text().splitlines(), delimiter=separator))
            assert not any(cell.startswith(("=", "@")) or "\x1b" in cell for cell in heading)


def test_run_that_has_a_qdob_gets_no_prediction(analyze, tmp_path):
    assert analyze(bag_with_parameters(tmp_path / "bag", observer="qdob"))["prediction"] is None


def test_config_supplies_what_a_csv_file_lacks(analyze, tmp_path):
    headings = [f"{joint}.{role}" for joint in STAND_IN_JOINTS for role in ("error", "position")]
    log, config = write_csv(tmp_path / "log.csv", headings, duration=4.5), tmp_path / "dob.yaml"
    config.write_text(dump_config(load_config(shipped_file("paper.yaml"), {"observer": "dob"})))
    assert "--config" in analyze(log)["prediction"]["caveat"]
    assert analyze(log, "--config", config)["prediction"]["caveat"] == ""


def test_bag_is_analysed_without_ros_mujoco_and_pinocchio(tmp_path):
    bag = bag_with_parameters(tmp_path / "bag", observer="dob", urdf=str(STAND_IN_URDF))
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['rclpy', 'control_msgs', 'sensor_msgs',"
        "'rosidl_parser', 'mujoco', 'pinocchio'])); from qdob_ros.cli.main import main;"
        "import qdob_ros.analysis.report.figures; sys.exit(main())"
    )
    command = [sys.executable, "-c", program, "analyze", bag, "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert_known_harmonics([joint["harmonics"] for joint in result["joints"].values()])
    assert "end effector is left out" in result["notes"][0]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["nothing.csv"], "does not exist"),
        (["empty.csv"], "is empty"),
        (["."], "is no rosbag"),
        (["short.csv"], "too short"),
        (["log.csv", "--start", "19.99"], "too short"),
        (["log.csv", "--period", "nan"], "--period is nan"),
        (["log.csv", "--period", "0.01"], "at least 8 samples"),
        (["log.csv", "--start", "-1"], "--start is -1"),
        (["log.csv", "--column", "time"], "SIGNAL=HEADING"),
        (["log.csv", "--column", "a.error=nope"], "no column “nope”"),
        (["log.csv", "--urdf", "nothing.urdf"], "nothing.urdf"),
        (["log.csv", "cycles.csv"], "share no joint"),
        (["cycles.csv", "--out", "."], "would overwrite"),
        (["log.csv", "--out", "log.csv"], "log.csv"),
        (["newer"], "format 2"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, reason, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.csv").touch()
    write_csv(tmp_path / "short.csv", duration=0.02)
    write_csv(tmp_path / "log.csv")
    write_csv(tmp_path / "cycles.csv", ("a.error", "b.error"), duration=5)
    if "newer" in words:
        bag_with_parameters(tmp_path / "newer", format=2)
    assert main(["analyze", *words]) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert reason in output.err
