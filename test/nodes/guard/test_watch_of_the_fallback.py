"""The guard takes the arm from a fallback that winds up or throws it, and asks for the stop."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from support.bench import EVERY_LIMIT, INERTIA, LOAD, SAMPLE_TIME, cycle

from qdob_ros.nodes.common import latency
from qdob_ros.nodes.guard import node as guard_node
from qdob_ros.nodes.simulator.manager import EFFORT, FALLBACK, HoldingGains
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.trajectory.state import State

SETTINGS = {
    "hardware": True,
    "autostart": False,
    "urdf": STAND_IN_URDF,
    "feedforward.gravity": True,
    "initial_effort": "model",
    "stop_service": "protective_stop",
    **EVERY_LIMIT,
}


@pytest.fixture
def stops(bench):
    """The calls of a stop that does nothing, so that the hold alone is tried."""
    calls = []

    def stop(_, response):
        calls.append(True)
        response.success = True
        return response

    bench.driver_services["/protective_stop"] = stop
    return calls


def strike(bench, *texts):
    for text in texts:
        bench.manager.rig.add(Hazard.parse(text))


def launch(bench, changes=None):
    """Start the guard, and then the fallback, as the launch does."""
    bench.manager.switch([], [EFFORT], strict=True)
    bench.manager.enable(False)
    bench.serve_manager()
    settings = SETTINGS | {"driver_holds_arm": True} | (changes or {})
    guard = bench.start_guard(settings, handover_timeout=600)
    manager = guard.handover.manager
    bench.ros.spin_until(lambda: manager.fallback_on_effort)
    bench.ros.spin_until(lambda: bench.states.get_subscription_count())
    bench.manager.enable(True)
    bench.manager.switch([FALLBACK], [], strict=True)
    bench.ros.spin_until(lambda: guard.watches_fallback and manager.can_fall_back)
    return guard


def run(bench, samples, at_once=8):
    """Return the joints' top speeds. The guard has caught up after each `at_once` samples."""
    guard, speeds = bench.guard.callbacks, np.zeros(6)
    for _ in range(samples // at_once):
        bench.step_without_controller(at_once)
        bench.ros.spin_until(
            lambda: not guard.watches_fallback or guard.fallback.gate._seen_ns == bench.stamp_ns
        )
        bench.ros.spin_until(lambda: not guard.handover.owner.switching)
        speeds = np.maximum(speeds, np.abs(bench.arm.velocity))
    return speeds


def finish(bench, on_held_sample=lambda: None):
    """Shut the guard down while the arm runs on, and return its exit status."""
    status, idle = (
        [],
        type("Idle", (), {"spin_once": lambda *_, **__: threading.Event().wait(0.01)}),
    )
    ending = threading.Thread(target=lambda: status.append(bench.guard.finish(idle())))
    ending.start()
    guard = bench.guard.callbacks
    while ending.is_alive():
        bench.states.publish(bench.next_state())
        bench.ros.spin_until(
            lambda: (
                not ending.is_alive()
                or not guard.holding
                or guard.controller.gate._seen_ns == bench.stamp_ns
            )
        )
        if guard.holding:
            on_held_sample()
        bench.ros.executor.spin_once(timeout_sec=0.002)
    return status[0]


def test_sound_fallback_is_left_alone_with_a_payload_and_a_push(bench, stops):
    guard = launch(bench)
    strike(bench, "payload:size=0.3", "push:joint=joint2,at=0.6,for=0.2,size=0.5")
    run(bench, 500)
    assert FALLBACK in bench.manager.active and not guard.commands.count and not stops


def test_fallback_that_winds_up_against_brakes_is_relieved_and_the_release_is_no_lunge(
    bench, stops
):
    guard = launch(bench)
    run(bench, 40)
    strike(bench, "brakes:for=2.5")
    run(bench, 1240)
    status = bench.status(lambda status: status["stop"] == "confirmed", "qdob_guard")
    assert status["level"] == DiagnosticStatus.ERROR and stops and guard.holding
    assert "While fallback_controller held the arm" in status["message"]
    assert status["contact_joint"] and f"{status['contact_joint']} is blocked" in status["message"]
    pose = bench.arm.position
    run(bench, 250)
    assert np.abs(bench.arm.position - pose).max() < 0.1
    assert finish(bench) == 0 and FALLBACK in bench.manager.active


def test_guard_that_is_too_late_to_hold_the_arm_leaves_it_to_the_fallback_and_asks_for_the_stop(
    bench, stops, monkeypatch
):
    monkeypatch.setattr(latency, "time_ns", lambda: bench.stamp_ns + 30_000_000)
    guard = launch(bench)
    run(bench, 40)
    strike(bench, "brakes")
    while not (stops or guard.holding) and bench.stamp_ns < 5e9:
        run(bench, 40)
    assert stops and FALLBACK in bench.manager.active and not guard.commands.count
    assert "too late to take the arm" in guard.handover.refusal


def test_wrong_sign_at_launch_is_given_up_and_never_handed_back(bench, stops):
    strike(bench, "sign:joint=joint2")
    guard = launch(bench)
    assert run(bench, 250, at_once=1)[1] < 13
    assert "joint2 accelerates against its effort" in guard.controller.fault
    assert bench.commands[-1][1] == 0 and stops

    controller = bench.start_controller(SETTINGS)
    assert "wrong sign" in bench.says("accelerates against")["message"]
    assert controller.state is State.INACTIVE and not bench.transition("activate")

    assert finish(bench) == 1
    assert EFFORT in bench.manager.active and guard.commands.last[1] == 0


def test_fallback_that_rings_at_shutdown_is_relieved_and_the_arm_is_left_quiet(
    bench, stops, monkeypatch
):
    # The guard calms the arm by the wall clock, but this arm's time passes by samples.
    samples_left = itertools.count(round(guard_node._CALMING_TIME / SAMPLE_TIME), -1)

    def count_down():
        monkeypatch.setattr(guard_node, "_CALMING_TIME", 600 if next(samples_left) > 0 else 0)

    guard = launch(bench)
    run(bench, 100)
    # Its gains as shipped would stand three times the torque.
    gains = HoldingGains.for_inertia(INERTIA, SAMPLE_TIME)
    bench.manager._gains = replace(gains, d=gains.d / 20)
    strike(bench, "torque_constant:size=3")
    assert finish(bench, count_down) == 1
    assert "oscillation" in guard.controller.fault or "thrown" in guard.controller.fault
    assert EFFORT in bench.manager.active and stops
    assert guard.commands.last[1:3] == pytest.approx(LOAD[1:3] / 3, abs=0.25)


def start_controller_under_guard(bench, changes=None):
    launch(bench, changes)
    controller = bench.start_controller(SETTINGS | (changes or {}))
    bench.step(300)
    bench.holder_is("fallback", guard=True)
    assert bench.transition("activate")
    return controller


def test_joint_that_the_controller_gave_up_stays_given_up_under_the_guard(bench, stops):
    controller = start_controller_under_guard(bench)
    assert bench.send("periodic_trajectory", cycle(period=2.0))
    bench.step(200)
    strike(bench, "sign:joint=joint1")
    bench.step_until(lambda: controller.stop_wanted)
    assert bench.status(lambda status: status["stop"] == "confirmed")["hold"] == "joint1 zero"
    bench.status(lambda status: status["hold"] == "joint1 zero", "qdob_guard")

    assert bench.transition("deactivate")
    bench.step_until(lambda: bench.guard.callbacks.holding)
    bench.step(20)
    assert EFFORT in bench.manager.active and bench.commands[-1][0] == 0 and len(stops) == 1

    assert bench.trigger("reset").success
    bench.status(lambda status: status["hold"] == "", "qdob_guard")


def test_blocked_joint_deactivates_the_hardware_that_is_named_as_the_stop(bench):
    settings = {"stop_service": "", "stop_component": "arm"}
    controller = start_controller_under_guard(bench, settings)
    assert bench.send("periodic_trajectory", cycle(period=2.0))
    bench.step(200)
    strike(bench, "freeze")
    bench.step_until(lambda: controller.stop_wanted)
    bench.status(lambda status: status["stop"] == "confirmed")
    assert not bench.manager.enabled


def test_stop_can_be_tried_by_hand_and_commands_go_on(bench, stops):
    controller = start_controller_under_guard(bench)
    answer = bench.trigger("stop_arm")
    assert answer.success and stops and "by hand" in controller.fault
    assert bench.step().output.effort


def test_arm_that_is_said_to_have_no_stop_is_activated_and_none_is_called(bench):
    start_controller_under_guard(bench, {"stop_service": "none"})
    assert bench.status()["last_warning"] == ""
    assert "The arm has no stop" in bench.trigger("stop_arm").message


def test_shutdown_after_the_drives_were_disabled_asks_for_no_switch(bench, ros):
    start_controller_under_guard(bench, {"stop_service": "", "stop_component": "arm"})
    bench.step(20)
    # From Jazzy on, the controllers of inactive hardware stay active.
    switches = []
    bench.manager.switch = lambda on, *_, **__: switches.extend(on) or "The hardware is inactive."
    assert bench.trigger("stop_arm").success
    bench.guard._handover_timeout = 1.0
    bench.node.finish(ros.executor)
    assert finish(bench) == 0 and not switches
