import os
import signal
import sys

from support.waiting import wait_until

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


def test_ctrl_c_to_the_whole_group_spares_the_command_until_sigterm(processes):
    command = [sys.executable, "-m", "qdob_ros.nodes.bringup.shield", sys.executable, "-c", CHILD]
    shield = processes.start("shield", command)
    child = int(wait_until(shield.output))
    os.killpg(shield.pid, signal.SIGINT)
    os.kill(child, signal.SIGUSR1)
    wait_until(lambda: "alive" in shield.output() or shield.status is not None)
    assert shield.status is None
    shield.send_signal(signal.SIGTERM)
    wait_until(lambda: shield.status is not None)
    assert shield.status == 5
