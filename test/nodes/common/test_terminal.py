"""Whatever happens to the terminal, the arm stays under control."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from support.bench import move
from support.waiting import wait_until

FLOOD = """
import ctypes, pathlib, sys
from qdob_ros.nodes.common.terminal import unblocked_terminal
with unblocked_terminal():
    # As ROS's logging does, this writes without releasing the interpreter.
    for _ in range(5000):
        ctypes.PyDLL(None).write(2, b"x" * 1000, 1000)
    pathlib.Path(sys.argv[1]).touch()
"""


@pytest.mark.parametrize("closed", [False, True], ids=["full", "closed"])
def test_output_that_nobody_reads_stops_nothing(tmp_path, closed):
    command = [sys.executable, "-c", FLOOD, tmp_path / "done"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as child:
        try:
            if closed:
                child.stderr.close()
            wait_until(lambda: child.poll() is not None, "the end")
        finally:
            child.kill()
    assert child.returncode == 0 and (tmp_path / "done").exists()


def test_controller_goes_on_with_a_full_pipe_and_through_ctrl_z(bench, ros):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, b"x" * 4096)
    os.set_blocking(writing, True)
    words = ["-m", "qdob_ros.nodes.controller", "--ros-args", "--params-file", bench.file()]
    with subprocess.Popen([sys.executable, *words], stderr=writing) as process:
        try:
            bench.connect()
            process.send_signal(signal.SIGTSTP)
            assert not bench.send("joint_trajectory", move(0.1, duration=0))
            assert bench.step(5).output.effort
        finally:
            process.kill()
            os.close(reading)
            os.close(writing)
