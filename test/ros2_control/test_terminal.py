"""The launch in a terminal that is frozen or closed."""

import os
import pty
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from support.real_arm import AT_REST, FALLBACK, IN_MOTION, VELOCITY_LIMIT
from support.waiting import wait_until
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint


class Terminal:
    """Runs a command in the foreground of a terminal of its own."""

    def __init__(self, command):
        self._screen, device = pty.openpty()
        # Under nohup, the command would inherit that it ignores the terminal's end.
        words = ["env", "--default-signal=HUP", "setsid", "--ctty", *command]
        self.process = subprocess.Popen(words, stdin=device, stdout=device, stderr=device)
        os.close(device)
        os.set_blocking(self._screen, False)
        self.text, self._open = "", True
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def type(self, keys):
        os.write(self._screen, keys)

    def close(self):
        if self._open:
            self._open = False
            self._reader.join()
            os.close(self._screen)

    def _read(self):
        def closed():
            with suppress(OSError):
                self.text += os.read(self._screen, 1 << 20).decode(errors="replace")
            return not self._open

        wait_until(closed, timeout=600)


@pytest.fixture
def terminal(arm):
    terminal = Terminal(arm.launch_command("record:=true"))
    try:
        arm.wait_until_ready()
        arm.activate()
        arm.start_motion()
        yield terminal
    finally:
        with suppress(ProcessLookupError):
            os.killpg(terminal.process.pid, signal.SIGHUP)
        terminal.close()
        terminal.process.wait()
        print(terminal.text)


def has_ended(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    return True


def test_closing_the_terminal_in_mid_motion_ends_as_ctrl_c_does(arm, terminal, within):
    names = ("controller_manager", "controller", "guard", "logger", "recorder")
    pids = [arm.pid(name, terminal.text) for name in names]
    began = arm.trace(-0.01).time[-1]
    terminal.close()
    arm.ros.spin_until(lambda: all(map(has_ended, pids)), "the end of every process")
    trace = arm.trace(began)
    assert not trace.enabled[-1]
    within("terminal closed", trace.travel, IN_MOTION)
    within("top speed in rad/s", arm.trace().speed, VELOCITY_LIMIT)
    assert list(arm.folder.glob("runs/*/bag/metadata.yaml"))


def test_control_goes_on_after_ctrl_s_with_every_pipe_full(arm, terminal, within):
    terminal.type(b"\x13")
    # The refusal's log line repeats the name, and 400 such lines are more than a pipe holds.
    refused = JointTrajectory(joint_names=["x" * 200])
    refused.points = [JointTrajectoryPoint(positions=[0.0])]
    publisher = arm.ros.publisher(JointTrajectory, "/qdob_controller/joint_trajectory")

    def log_is_long():
        publisher.publish(refused)
        return int(arm.status()["refused_trajectories"]) > 400

    arm.ros.spin_until(log_is_long, "the refusals")
    arm.run(1.0)
    assert (arm.fresh_status()["fault"], arm.status()["state"]) == ("", "cycling")
    assert terminal.text.count("x" * 200) < 100

    killed = arm.during(lambda: os.kill(arm.pid("controller", terminal.text), signal.SIGKILL))
    within("killed behind Ctrl-S", killed.travel, IN_MOTION)
    stopped = arm.during(lambda: os.kill(arm.pid("guard", terminal.text), signal.SIGINT))
    within("guard to fallback behind Ctrl-S", stopped.travel, AT_REST)
    assert arm.active() == {FALLBACK}
