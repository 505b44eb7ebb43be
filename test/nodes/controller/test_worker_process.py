"""The process that takes long computations off the controller's interpreter."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support.waiting import wait_until

from qdob_ros.errors import ParameterError
from qdob_ros.nodes.controller.worker_process import WorkerLostError, WorkerProcess
from qdob_ros.observer.filter_design import design_filter
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF


@pytest.fixture
def worker():
    worker = WorkerProcess()
    yield worker
    worker.close()


def call(worker, *arguments):
    return worker.submit(*arguments).result()


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


def test_model_gives_the_same_efforts_in_the_other_process(worker):
    model, pose = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS[::-1]), np.linspace(0.1, 0.6, 6)
    assert call(worker, os.getpid) != os.getpid()
    np.testing.assert_array_equal(
        call(worker, RobotModel.gravity, model, pose), model.gravity(pose)
    )


def test_refusal_comes_back_with_its_type_and_words(worker):
    with pytest.raises(ParameterError, match="below the Nyquist frequency"):
        call(worker, design_filter, 4.0, 0.002, 1e4, 3, 256)


def test_worker_that_dies_in_a_call_is_reported_and_replaced(worker):
    first = call(worker, os.getpid)
    with pytest.raises(WorkerLostError, match="status -9"):
        call(worker, os.kill, first, signal.SIGKILL)
    assert call(worker, os.getpid) != first


def test_worker_that_dies_while_idle_costs_no_call(worker):
    first = call(worker, os.getpid)
    os.kill(first, signal.SIGKILL)
    wait_until(lambda: has_ended(first))
    assert call(worker, os.getpid) != first


def test_new_worker_leaves_the_core_that_the_controller_is_pinned_to(worker):
    cores, first = os.sched_getaffinity(0), call(worker, os.getpid)
    os.kill(first, signal.SIGKILL)
    wait_until(lambda: has_ended(first))
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert call(worker, os.sched_getaffinity, 0) == cores
    finally:
        os.sched_setaffinity(0, cores)


def test_worker_ends_when_its_owner_is_killed(processes):
    program = (
        "import os; from qdob_ros.nodes.controller.worker_process import WorkerProcess;"
        "worker = WorkerProcess(); print(worker.submit(os.getpid).result(), flush=True);"
        "os.kill(os.getpid(), 9)"
    )
    owner = processes.start("owner", [sys.executable, "-c", program])
    wait_until(lambda: owner.status is not None)
    wait_until(lambda: has_ended(int(owner.output())))
