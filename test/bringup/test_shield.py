import os
import signal
import sys

import pytest
from support.waiting import wait_until

from qdob_ros.bringup.steps import Step, prefix

# Answers each SIGUSR1 and ends on SIGINT. The alarm ends it if the test fails.
CHILD = """
import os, signal
waited = {signal.SIGINT, signal.SIGUSR1}
signal.pthread_sigmask(signal.SIG_BLOCK, waited)
signal.alarm(150)
print(os.getpid())
while signal.sigwait(waited) == signal.SIGUSR1:
    print("alive")
raise SystemExit(5)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP], ids=["Ctrl-C", "hang-up"])
def test_command_is_interrupted_only_once_nothing_holds_the_arm(processes, tmp_path, number):
    def start(name, **role):
        words = prefix(Step(name, "", "", **role), tmp_path)
        process = processes.start(name, [*words, sys.executable, "-c", CHILD])
        return process, int(wait_until(process.output))

    shield, child = start("manager", stops_last=True)
    guard, guard_pid = start("guard", holds_arm=True)
    assert guard_pid == guard.pid
    os.killpg(shield.pid, number)
    for count in range(1, 20):
        os.kill(child, signal.SIGUSR1)
        wait_until(lambda n=count: shield.output().count("alive") == n or shield.status is not None)
    assert shield.status is None
    guard.kill()
    wait_until(lambda: shield.status is not None)
    assert shield.status == 5
