import json
import signal
import sys
from functools import partial
from pathlib import Path

import pytest
from support.waiting import wait_until

from qdob_ros.cli import demo as demo_module
from qdob_ros.cli.main import main
from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.standalone import trials

# A suite that runs in the background would pass SIGINT on as ignored.
QDOB = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    "from qdob_ros.cli.main import main; raise SystemExit(main())"
)

PERIOD = 0.5
MOTION = f"""
format: 1
period: {PERIOD}
joints:
  joint1: {{sin: [0.02, -0.01]}}
  joint2: {{offset: 0.12, cos: [-0.02]}}
  joint3: {{offset: -0.1, cos: [0.02]}}
  joint4: {{offset: 0.02, cos: [-0.02]}}
  joint5: {{offset: -0.02, cos: [0.02]}}
  joint6: {{sin: [0.02, -0.01]}}
"""


@pytest.fixture
def short_period(tmp_path_factory, monkeypatch):
    """Give the demo an eighth of the samples, and return the same files as `simulate` takes them.

    Each sample is a round trip between processes, which is most of the demo's time.
    """
    folder = tmp_path_factory.mktemp("files")
    parameters, motion = folder / "parameters.yaml", folder / "motion.yaml"
    motion.write_text(MOTION)

    def load_shortened(path):
        config = load_config(path, {"qdob.period": PERIOD})
        parameters.write_text(dump_config(config))
        return config

    monkeypatch.setattr(demo_module, "load_controller_config", load_shortened)
    monkeypatch.setattr(trials, "Trial", partial(trials.Trial, motion=str(motion)))
    return [str(parameters), "--motion", str(motion)]


def processes_that_name(path):
    found = []
    for command in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            words = command.read_bytes()
        except OSError:
            continue
        if str(path).encode() in words and b"qdob_ros.nodes" in words:
            found.append(command.parent.name)
    return found


@pytest.mark.long
def test_demo_compares_both_observers_and_overwrites_nothing(short_period, tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert main(["demo", "--cycles", "2", "--out", str(tmp_path), "--json"]) == 0
    demo = json.loads(capsys.readouterr().out)
    for observer in ("qdob", "dob"):
        words = ["simulate", *short_period, "--cycles", "2", "--observer", observer, "--json"]
        assert main(words) == 0
        offline = json.loads(capsys.readouterr().out)
        assert demo[observer]["cycle_rms"] == pytest.approx(offline["cycle_rms"], abs=1e-9)
        assert demo[observer]["steady_rms"] == pytest.approx(offline["steady_rms"], abs=1e-9)
        assert demo[observer]["fault"] is None
    report = Path(demo["report"])
    assert report.parent == tmp_path / "run-2"
    assert report.with_name("comparison.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(report.parent.glob("*/report/bag/*.mcap"))) == 2
    assert (tmp_path / "report.html").read_text() == "mine"
    assert not processes_that_name(tmp_path)


def test_ctrl_c_leaves_nothing_running(processes, tmp_path):
    out = tmp_path / "demo"
    demo = processes.start("demo", [sys.executable, "-c", QDOB, "demo", "--out", out])
    wait_until(lambda: len(list(out.glob("*/logs/*.log"))) == 8, "the nodes to start")
    assert processes_that_name(out)
    demo.send_signal(signal.SIGINT)
    wait_until(lambda: demo.status is not None)
    assert demo.status == 130
    assert "Traceback" not in demo.output()
    wait_until(lambda: not processes_that_name(out), "the nodes to end")


def test_too_few_periods_are_refused(capsys):
    assert main(["demo", "--cycles", "0"]) == 2
    assert "--cycles is 0" in capsys.readouterr().err
