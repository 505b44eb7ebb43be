"""No call works through a whole period. Work is counted as the memory that a call takes."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.rigid_joints import STEP, Bench, config, cycle

from qdob_ros import ParameterError, QdobParameters
from qdob_ros.control.joint_controller import JointController
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.observer.workload import check_workload
from qdob_ros.store.file import read_file

ONE_PERIOD = round(400 / STEP) * 2 * 8
"""Bytes of one array over the longest period, for two joints."""


def taken(call, *arguments):
    """Make a call, and return the most bytes that it took at a time."""
    tracemalloc.start()
    try:
        call(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def pass_a_period(controller):
    """It passes at once for the memory, and for the rule that waits for a whole one."""
    periodic = controller.torque.tracking.periodic
    periodic.memory.advance(400 / STEP)
    periodic._whole_from = 0.0
    return periodic


def repeating(changes):
    bench = Bench({"qdob.period": 400.0, "qdob.follow_period": True} | changes)
    bench.controller.repeat(cycle(400.0))
    bench.run(0.01)
    return bench.controller, pass_a_period(bench.controller)


def test_no_call_of_the_controller_takes_an_array_as_long_as_the_period():
    additions = {"qdob.follow_period": True, "qdob.learn_only_recurring": True}
    bench = Bench({"qdob.period": 400.0, "initial_effort": [1.0, 0.5]} | additions)
    controller, work = bench.controller, {}

    def note(name, call=lambda: None, *arguments):
        work[name] = max(taken(call, *arguments), *(taken(bench.run, STEP) for _ in range(10)))

    note("activate")
    note("start", controller.start, controller.plan(cycle(400.0), True))
    periodic = pass_a_period(controller)
    note("keep", controller.learned)
    assert len(controller.learned().entries[0].memory.disturbance) == 400 / STEP + 1
    note("unlearn", periodic.unlearn, 10**6)
    changed = controller.check_tuning(controller.config.replace({"qdob.lead": 2}))
    note("retune", controller.take, changed)
    note("speed", controller.start, controller.plan(cycle(390.0), True))
    note("stop", controller.stop)
    note("recall", controller.start, controller.plan(cycle(400.0), True))
    assert not controller.fault
    controller.trip("A test.")
    controller.reset(True)
    note("reset")
    assert {name: size for name, size in work.items() if size > ONE_PERIOD / 2} == {}


def test_long_filter_is_spread_over_the_samples(monkeypatch):
    parameters = QdobParameters(400.0, STEP, 1.0, harmonic_cutoff=2.0)
    memory, transform, work = PeriodicMemory(parameters, 6), np.fft.irfft, []

    def counted(spectrum, size, axis):
        work[-1] += size
        return transform(spectrum, size, axis)

    monkeypatch.setattr(np.fft, "irfft", counted)
    memory.fill(np.ones(6))
    for _ in range(800):
        work.append(0)
        memory.advance(1)
        memory.prepare()
    assert 0 < max(work) < len(parameters.filter_design().kernel) / 3


@pytest.mark.parametrize("recalling", [False, True])
def test_quick_changes_do_not_pile_up(recalling):
    controller, _ = repeating({"verify_stability": False})
    setups = [controller.check_tuning(controller.config.replace({"qdob.lead": n})) for n in (1, 2)]

    def change(setup):
        periodic = controller.torque.tracking.periodic
        if recalling:
            periodic._whole_from = 0.0
            controller.learned()
            periodic.recall(periodic.stored(), np.zeros(2))
        controller.take(setup)
        controller.torque.tracking.periodic.step(STEP)

    work = [taken(change, setups[number % 2]) for number in range(30)]
    assert work[-1] < 1.2 * work[3]


def test_long_profile_reaches_the_file_in_phase(tmp_path):
    controller, periodic = repeating({"qdob.warm_start": str(tmp_path / "learned.npz")})
    wave = np.sin(np.outer(np.linspace(0, 2 * np.pi, round(400 / STEP) + 1), [1, 50]))
    phase = controller.generator.path.phase(controller.generator.time)
    periodic.memory.rewrite(wave, phase - 5000 * STEP / 400)
    periodic.memory.advance(5000)
    for _ in range(100):
        periodic.prepare()
    contents = controller.learned()
    periodic.clear()
    controller.file.save(contents)
    memory = read_file(tmp_path / "learned.npz").entries[0].memory
    np.testing.assert_allclose(memory.disturbance, wave, atol=1e-4)


def test_node_refuses_a_filter_that_would_stall_it_and_each_way_out_works():
    huge = {"qdob.period": 400.0, "qdob.harmonic_cutoff": 0.5, "verify_stability": False}
    with pytest.raises(ParameterError, match=r"more than 100000 .* Lower qdob.max_order to 216,"):
        JointController(config(huge), worker=ThreadPoolExecutor())
    for way_out in ({"qdob.max_order": 216}, {"guard_timeout": 0.05}, {"observer": "dob"}):
        JointController(config(huge | way_out), worker=ThreadPoolExecutor())


def test_longest_period_shrinks_with_many_joints():
    check_workload(QdobParameters(400.0, STEP, [1.0] * 20), 0.025)
    check_workload(QdobParameters(125.0, STEP, [1.0] * 64), 0.025)
    with pytest.raises(ParameterError, match="more than 125 s would stall"):
        check_workload(QdobParameters(126.0, STEP, [1.0] * 64), 0.025)
