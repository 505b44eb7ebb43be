"""Slow work stands still while a state is due."""

import math
import sys
import threading
from time import perf_counter

from qdob_ros.nodes.loop.slack import Slack


def waits_in_a_block(slack):
    waits, wait = [], slack.wait
    slack.wait = lambda: waits.append(wait())
    with slack.only():
        for _ in range(1000):
            math.sqrt(2)
    assert sys.getprofile() is None
    return len(waits)


def test_work_runs_on_while_the_next_state_is_far_off():
    slack = Slack(3600.0)
    slack.begin(perf_counter())
    assert waits_in_a_block(slack) == 0


def test_work_waits_for_a_state_that_is_due_but_only_once_if_it_never_comes():
    slack = Slack(0.002)
    slack.begin(perf_counter() - 1)
    assert waits_in_a_block(slack) == 1


def test_work_ends_even_if_the_cycles_leave_no_time():
    slack, done = Slack(0.002), threading.Event()

    def overrun():
        while not done.wait(0.0005):
            slack.begin(perf_counter() - 1)

    cycles = threading.Thread(target=overrun)
    cycles.start()
    slack.begin(perf_counter() - 1)
    try:
        assert waits_in_a_block(slack) >= 1
    finally:
        done.set()
        cycles.join()
