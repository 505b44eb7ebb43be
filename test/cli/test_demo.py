import json
import signal
import sys
from pathlib import Path

import pytest
from support.waiting import wait_until

from qdob_ros.cli.main import main

# A suite that runs in the background would pass SIGINT on as ignored.
QDOB = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    "from qdob_ros.cli.main import main; raise SystemExit(main())"
)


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


def test_demo_compares_both_observers_and_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert main(["demo", "--cycles", "2", "--out", str(tmp_path), "--json"]) == 0
    demo = json.loads(capsys.readouterr().out)
    for observer in ("qdob", "dob"):
        assert main(["simulate", "--cycles", "2", "--observer", observer, "--json"]) == 0
        offline = json.loads(capsys.readouterr().out)
        assert demo[observer]["cycle_rms"] == pytest.approx(offline["cycle_rms"], abs=1e-9)
        assert demo[observer]["steady_rms"] == pytest.approx(offline["steady_rms"], abs=1e-9)
        assert demo[observer]["fault"] is None
    report = Path(demo["report"])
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


def test_too_few_cycles_are_refused(capsys):
    assert main(["demo", "--cycles", "0"]) == 2
    assert "--cycles is 0" in capsys.readouterr().err
