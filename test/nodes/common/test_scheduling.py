"""Each case runs in a process of its own, since these settings hold for the whole of one."""

import json
import os
import subprocess
import sys

import pytest

from qdob_ros.nodes.common.scheduling import RestRule

PRELUDE = """
import gc, json, os, resource, threading, weakref
from qdob_ros.nodes.common.scheduling import claim_processor, collect_garbage, prepare_interpreter
warnings = []
"""


def run(code):
    return json.loads(subprocess.check_output([sys.executable, "-c", PRELUDE + code]))


def test_every_thread_is_pinned():
    cpu = max(os.sched_getaffinity(0))
    assert run(f"""
other = threading.Thread(target=threading.Event().wait, daemon=True)
other.start()
claim_processor(0, {cpu}, warnings.append)
print(json.dumps([warnings, *(list(os.sched_getaffinity(each)) for each in (0, other.native_id))]))
""") == [[], [cpu], [cpu]]


def test_what_is_not_permitted_is_a_warning_with_the_way_out():
    (unpinned, normal), policy = run("""
resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
if os.getuid() == 0:
    os.setuid(65534)
claim_processor(50, 1023, warnings.append)
print(json.dumps([warnings, os.sched_getscheduler(0)]))
""")
    assert "cpu is 1023" in unpinned
    assert "realtime_priority 50 is not permitted" in normal and "rtprio" in normal
    assert policy != os.SCHED_FIFO


def test_garbage_is_collected_only_when_asked_and_then_even_if_it_is_old():
    assert run("""
class Knot:
    def __init__(self):
        self.itself = self
prepare_interpreter()
old = Knot()
watched = weakref.ref(old)
gc.collect(0)
del old
for _ in range(10_000):
    Knot()
before = watched() is not None
for _ in range(30):
    for _ in range(1000):
        Knot()
    collect_garbage()
print(json.dumps([before, watched() is not None]))
""") == [True, False]


@pytest.mark.parametrize(("busy", "rests"), [(0.5, 0), (0.8, 0), (0.95, 9)])
def test_loop_that_is_hardly_ever_idle_rests_once_in_ten_samples(busy, rests):
    rule, count = RestRule(sample_time=1.0), 0
    for sample in range(1, 100):
        rule.waited(1 - busy)
        count += rule.due(float(sample))
    assert count == rests
