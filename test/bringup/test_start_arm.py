"""The step of the launch that enables the drives, with the guard that is up before it."""

import numpy as np
import pytest
from support.bench import POSE

from qdob_ros.nodes.simulator.manager import BROADCASTER, EFFORT, FALLBACK

AS_LAUNCHED = {"require_guard": True, "autostart": False}


@pytest.fixture(autouse=True)
def disabled_drives(bench):
    bench.manager.switch([], [BROADCASTER], strict=True)
    bench.manager.enable(False)
    bench.serve_manager()


def start_guard(bench, changes):
    """Return once it has had NaN states, and knows that no controller is active."""
    guard = bench.start_guard(AS_LAUNCHED | changes | {"state_timeout": 0.05})

    def has_seen_nan():
        bench.states.publish(bench.next_state())
        return guard.controller.gate.invalid and guard.handover.manager.route

    bench.ros.spin_until(has_seen_nan, "the guard")
    return guard


def start_arm(bench, changes, **settings):
    """Return the process once it has ended. The fallback must not start on NaN states."""
    parameters = {"config": bench.file(AS_LAUNCHED | changes), "components": ["arm"], **settings}
    process = bench.ros.start_node("start_arm", parameters, package="qdob_ros.bringup")
    state = bench.next_state()

    def ended():
        nonlocal state
        # The arm waits for the test, so how far it falls does not depend on this machine's speed.
        if np.isnan(state.position).any():
            assert FALLBACK not in bench.manager.active
            state = bench.next_state()
        if BROADCASTER in bench.manager.active:
            bench.states.publish(state)
        return process.status is not None

    bench.ros.spin_until(ended, "its end")
    return process


def test_drives_are_enabled_and_then_the_fallback_is_started(bench):
    start_guard(bench, {})
    assert start_arm(bench, {}).status == 0
    assert bench.manager.enabled and bench.manager.active == {BROADCASTER, FALLBACK}
    assert bench.arm.position == pytest.approx(POSE, abs=0.005)
    bench.status(lambda status: status["holder"] == "fallback", "qdob_guard")
    assert not bench.commands


def test_without_a_fallback_the_guard_leaves_the_arm_for_the_activation(bench):
    none = {"fallback_controller": ""}
    guard = start_guard(bench, none)
    assert start_arm(bench, none).status == 0
    assert bench.manager.enabled and bench.manager.active == {BROADCASTER}
    bench.manager.rig.brake()
    bench.start_controller(AS_LAUNCHED | none)
    bench.connect()
    bench.status(lambda status: status["guard"] == "watching")
    assert not bench.commands
    assert bench.transition("activate")
    assert bench.manager.active == {BROADCASTER, EFFORT} and not guard.holding


def test_drives_are_disabled_again_if_the_fallback_does_not_start(bench):
    absent = {"fallback_controller": "absent"}
    start_guard(bench, absent)
    process = start_arm(bench, absent)
    assert process.status == 2 and "absent could not be activated" in process.output()
    assert bench.guard.finish(bench.ros.executor) == 0
    assert not (bench.manager.enabled or bench.commands)


def test_drives_stay_disabled_without_the_guards_heartbeat(bench):
    process = start_arm(bench, {}, heartbeat_timeout=0.1)
    assert process.status == 2 and "No heartbeat of the guard" in process.output()
    assert not (bench.manager.enabled or bench.manager.active)
