"""An arm that does not answer as it should is neither thrown nor dropped. Angles are in rad."""

import os
import signal
import time

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray
from support.real_arm import EFFORT, FALLBACK, VELOCITY_LIMIT, write_arm, write_config

RELEASE, SAG = 0.1, 0.01  # that a joint may travel when the brakes open, and with a payload
COMPONENT = {"stop_component": "yaskawa_microtech"}


def guard_status(arm, **wanted):
    return arm.status(node="/qdob_guard", **wanted)


def test_brakes_that_close_in_mid_motion_are_a_fault_and_open_without_a_lunge(arm, within):
    arm.launch()
    arm.activate()
    arm.start_motion()
    arm.during(arm.hazards.close_brakes, 2.5)
    assert "is blocked" in arm.status(state="fault", stop="none is set")["fault"]
    within("release", arm.during(arm.hazards.open_brakes).travel, RELEASE)


def test_brakes_that_close_under_the_fallback_call_the_guard_and_open_without_a_lunge(arm, within):
    arm.launch()
    arm.run(1.0)
    # The fallback sags under a new payload, and the brakes close before it has come back.
    arm.during(lambda: arm.hazards.carry(0.2), 0.05)
    arm.hazards.close_brakes()
    arm.hazards.carry(0.0)
    arm.run(2.5)
    assert "is blocked" in guard_status(arm, state="holding")["message"]
    assert arm.active() == {EFFORT}
    within("release", arm.during(arm.hazards.open_brakes).travel, RELEASE)
    assert "is blocked" in arm.status(holder="guard")["fault"]


def test_positions_that_freeze_in_mid_motion_stop_the_arm(arm, within):
    write_config(arm.folder, COMPONENT)
    arm.launch()
    arm.activate()
    arm.start_motion()
    began = time.time()
    arm.hazards.freeze()
    assert "frozen encoder" in arm.status(stop="confirmed")["fault"]
    trace = arm.trace(began)
    assert not trace.enabled[-1]
    within("seconds until the drives are disabled", trace.time[-1] - began, 0.25)
    within("top speed in rad/s", trace.speed, VELOCITY_LIMIT)
    within("travel", trace.travel, RELEASE)


@pytest.mark.parametrize("own_weight", [False, True], ids=["our gravity", "own weight"])
def test_payload_does_not_sag_in_a_fault_or_under_the_guard(arm, within, own_weight):
    write_arm(arm.folder, payload=0.5, weightless=own_weight)
    own = {"carries_own_weight": True, "feedforward.gravity": False, "initial_effort": ""}
    write_config(arm.folder, own if own_weight else {})
    arm.launch()
    arm.run(3.0)
    arm.activate()
    arm.run(2.0)
    stall = arm.during(lambda: os.kill(arm.pid("controller"), signal.SIGSTOP))
    within("under the guard", stall.travel, SAG)
    os.kill(arm.pid("controller"), signal.SIGCONT)
    arm.status(holder="guard")
    arm.trigger("/qdob_controller/reset")
    arm.run(1.0)

    def add_a_second_publisher():
        arm.ros.node.create_publisher(Float64MultiArray, f"/{EFFORT}/commands", 1)
        arm.status(state="fault")

    within("in a fault", arm.during(add_a_second_publisher).travel, SAG)
    arm.hazards.carry(0.3)
    swing = arm.during(lambda: None, 3.0)
    within("0.2 kg let go", swing.travel, 0.3)
    within("what is left of it", np.abs(swing.position[-1] - swing.position[0]).max(), 0.03)


def test_wrong_sign_at_launch_is_given_up_and_not_handed_back_at_shutdown(arm, within):
    arm.hazards.scale_torque(-1, "joint3")
    arm.start(arm.launch_command())
    assert "wrong sign" in guard_status(arm, hold="joint3 zero")["message"]
    arm.run(1.0)
    assert arm.active() == {EFFORT} and not arm.transition("activate")
    trace = arm.end()
    assert not trace.enabled[-1] and not trace.effort[-500:-1, 2].any()
    within("top speed in rad/s", trace.speed, 10.0)


def test_tripled_torque_is_held_quietly_from_launch_through_shutdown(arm, within):
    arm.hazards.scale_torque(3)
    arm.launch()
    arm.run(2.0)
    assert arm.active() == {FALLBACK}
    arm.activate()
    arm.trigger("/qdob_motion/start")
    arm.status(state="fault")
    arm.run(3.0)
    within("speed in the hold, in rad/s", arm.trace(-0.5).speed, 0.3)
    began = arm.trace().time[-1]
    assert not arm.end().enabled[-1]
    within("shutdown", arm.trace(began).travel, 0.05)


def test_shutdown_after_the_stop_has_disabled_the_drives_is_quick_and_quiet(arm, within):
    write_config(arm.folder, COMPONENT)
    arm.launch()
    arm.activate()
    arm.trigger("/qdob_controller/stop_arm")
    arm.status(stop="confirmed")
    began, before = time.monotonic(), len(arm.launched.output())
    arm.interrupt()
    output = arm.launched.output()
    assert "refused to switch" not in output and "unguarded" not in output
    within("seconds", time.monotonic() - began, 8)
    within("log lines", output[before:].count("\n"), 80)
