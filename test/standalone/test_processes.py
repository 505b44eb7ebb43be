import signal
import sys
from pathlib import Path

import pytest
from support.waiting import wait_until

from qdob_ros.standalone.errors import ProcessError
from qdob_ros.standalone.processes import Processes

# Ignores polite signals, and prints its own id and that of a child.
STUBBORN = ["sh", "-c", "trap '' INT TERM; sleep 600 & echo $$ $!; wait"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


def family(log):
    pids = wait_until(lambda: log.exists() and log.read_text().split())
    assert len(pids) == 2
    assert all(map(is_running, pids))
    return pids


def test_leaving_the_block_ends_children_and_grandchildren(tmp_path):
    with Processes(tmp_path, {}) as processes:
        pids = family(processes.start("stubborn", STUBBORN).log)
    wait_until(lambda: not any(map(is_running, pids)), "the processes to end")


def test_nothing_outlives_a_parent_that_is_killed(processes, tmp_path):
    script = (
        "import pathlib, signal; from qdob_ros.standalone.processes import Processes\n"
        f"with Processes(pathlib.Path({str(tmp_path)!r}), {{}}) as processes:\n"
        f"    processes.start('stubborn', {STUBBORN}); signal.pause()"
    )
    parent = processes.start("parent", [sys.executable, "-c", script])
    pids = family(tmp_path / "stubborn.log")
    parent.send_signal(signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, pids)), "the orphans to end")


def test_stop_kills_what_ignores_the_interrupt(processes):
    process = processes.start("stubborn", STUBBORN)
    family(process.log)
    assert process.stop(patience=0.05) == -signal.SIGKILL


def test_failure_is_reported_with_its_last_words(processes):
    process = processes.start("teapot", ["sh", "-c", "echo out of tea >&2; exit 3"])
    wait_until(lambda: process.status is not None)
    with pytest.raises(ProcessError, match="teapot ended with status 3:\nout of tea"):
        processes.check()
