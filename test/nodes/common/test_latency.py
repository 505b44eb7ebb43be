"""A host that answers late does not get the arm, and gives it to the fallback if it has it."""

import numpy as np
import pytest
from support.bench import EVERY_LIMIT, USUAL, cycle

from qdob_ros.control.parameter_file import load_config
from qdob_ros.nodes.common import latency
from qdob_ros.nodes.common.startup import build_controller
from qdob_ros.nodes.common.state_reader import ArmState
from qdob_ros.nodes.controller.dry_run import DryRun
from qdob_ros.nodes.simulator.manager import EFFORT, FALLBACK
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.trajectory.state import State

HARDWARE = {"hardware": True, "autostart": False, "stop_service": "none", **EVERY_LIMIT}
MS = 1_000_000  # ns


def answer(monkeypatch, states, changes=HARDWARE):
    """Answer states that are each (ms after the last, ms late). Return problem and first fault."""
    measure, config = latency.Latency(), ControllerConfig(USUAL | changes)
    stamp_ns, fault = 10**18, None
    for gap, late in states:
        stamp_ns += gap * MS
        monkeypatch.setattr(latency, "time_ns", lambda now=stamp_ns + late * MS: now)
        cause = measure.record(ArmState(stamp_ns, np.zeros(6), 0), 0, config)
        fault = fault or cause
    return measure.problem(config), fault


ON_TIME = [(2, 1)]
CASES = {
    "at the tested delay": ([(2, 5)] * 500, False, False),
    "every third state": ([(6, 1)] * 500, False, False),
    "one long stall": (ON_TIME * 50 + [(60, 1)] + ON_TIME * 50, False, False),
    "a stall now and then": ((ON_TIME * 100 + [(14, 1)]) * 9, True, False),
    "always late": (ON_TIME + [(2, 9)] * 15, True, True),
    "frequent stalls": ((ON_TIME * 10 + [(14, 1)]) * 5, True, True),
    "on time again": ([(2, 9)] * 50 + ON_TIME * 1001, False, True),
}


@pytest.mark.parametrize("case", CASES)
def test_commands_that_outlive_the_tested_delay_are_refused_before_they_are_a_fault(
    monkeypatch, case
):
    states, refused, faults = CASES[case]
    assert tuple(map(bool, answer(monkeypatch, states))) == (refused, faults)


def test_longer_loop_delay_is_a_cure_and_off_hardware_lateness_only_warns(monkeypatch):
    states = [(2, 9)] * 100
    assert answer(monkeypatch, states, HARDWARE | {"loop_delay": 4}) == (None, None)
    warning, fault = answer(monkeypatch, states, {})
    assert "up to 8 ms old" in warning and "up to 11 ms old" in warning and fault is None


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"feedforward.gravity": False, "carries_own_weight": True},
        {"feedforward.gravity": False, "initial_effort": "last"},
        {"feedforward.gravity": False, "feedforward.dynamics": False, "urdf": ""},
    ],
    ids=["our gravity", "own weight", "no gravity", "no URDF"],
)
def test_dry_run_keeps_the_whole_law_at_work(changes):
    config = load_config(DEFAULT_CONFIG, HARDWARE | {"verify_stability": False} | changes)
    run = DryRun(build_controller(config))
    for _ in range(300):
        run.step()
    assert run.controller.state is State.HOLDING and run.controller.torque.tracking


@pytest.fixture
def host(bench, monkeypatch):
    """Its `late` is how many ms after the newest state the nodes find the wall clock."""
    host = type("Host", (), {"late": 0})
    monkeypatch.setattr(latency, "TRIAL", 0.1)
    monkeypatch.setattr(latency, "time_ns", lambda: bench.stamp_ns + host.late * MS)
    bench.serve_manager()
    return host


def test_late_host_is_refused_with_its_delay_until_it_is_on_time(bench, host):
    bench.manager.switch([FALLBACK], [EFFORT], strict=True)
    bench.start_controller(HARDWARE)
    host.late = 12
    bench.step(60)
    assert bench.node._control._dry_run.controller.gate.admitted > 60
    assert not bench.transition("activate")
    refusal = bench.status(lambda status: status["last_warning"])["last_warning"]
    assert "up to 14 ms old" in refusal and "rtprio" in refusal
    assert FALLBACK in bench.manager.active and not bench.commands
    host.late = 0
    bench.step(60)
    assert bench.transition("activate")


def test_host_that_turns_slow_faults_and_leaves_the_arm_to_the_fallback(bench, host):
    controller = bench.start_controller(HARDWARE)
    bench.step(60)
    assert bench.transition("activate") and bench.send("periodic_trajectory", cycle())
    bench.step(20)
    host.late = 12
    bench.step_until(lambda: controller.fault, most=15)
    status = bench.holder_is("fallback")
    assert "does not answer the joint states in time" in status["fault"]
    assert "joint1 soft" in status["hold"]
    assert "in time" in bench.trigger("reset").message and FALLBACK in bench.manager.active


def test_guard_on_a_slow_host_leaves_the_arm_to_the_fallback(bench, host):
    guard = bench.start_guard(HARDWARE)
    bench.start_controller(HARDWARE)
    bench.step(60)
    assert bench.transition("activate")
    bench.step_until(lambda: guard.armed and guard.handover.manager.can_fall_back)
    bench.node._loop.stop()
    while not guard.holding:
        bench.step_without_controller()
    bench.step_without_controller(20)
    assert EFFORT in bench.manager.active
    host.late = 12
    measure = guard._latency
    for _ in range(20):
        bench.states.publish(bench.next_state())
        bench.ros.spin_until(lambda: not guard.holding or measure._stamp_ns == bench.stamp_ns)
    bench.ros.spin_until(lambda: FALLBACK in bench.manager.active, "the fallback")
