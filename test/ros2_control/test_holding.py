"""Someone holds the arm from launch to shutdown. Angles are in rad."""

import os
import re
import signal

import numpy as np
import yaml
from support.real_arm import (
    AT_REST,
    EFFORT,
    FALLBACK,
    IN_MOTION,
    TO_GUARD,
    VELOCITY_LIMIT,
    write_arm,
    write_config,
)

MOVED = np.array([0.5, 0.5, -0.5, 0.0, 0.0, 0.0])
BROADCASTER = "joint_state_broadcaster"


def assert_orderly_end(arm, within):
    """The drives are disabled at the end, and no joint was ever too fast."""
    trace = arm.end()
    assert not trace.enabled[-1]
    within("top speed in rad/s", trace.speed, VELOCITY_LIMIT)
    assert "Traceback" not in arm.launched.output()
    assert not re.search(r"\[guard-\d+\]: process has died", arm.launched.output())


def test_arm_is_held_from_launch_through_every_handover_at_rest(arm, within):
    arm.launch()
    arm.run(2.0)
    assert arm.active() == {FALLBACK}
    within("launch", arm.trace().travel, AT_REST)
    within("activation", arm.during(arm.activate).travel, AT_REST)
    assert arm.active() == {EFFORT}
    within("deactivation", arm.during(lambda: arm.transition("deactivate"), 2).travel, AT_REST)
    assert arm.active() == {FALLBACK}
    arm.activate()
    arm.run(1.0)

    controller = arm.pid("controller")
    stall = arm.during(lambda: os.kill(controller, signal.SIGSTOP))
    within("controller to guard", stall.travel, TO_GUARD)
    os.kill(controller, signal.SIGCONT)
    arm.status(holder="guard")
    reset = arm.during(lambda: arm.trigger("/qdob_controller/reset"))
    within("guard to controller", reset.travel, TO_GUARD)
    arm.status(holder="controller", state="holding")

    began = arm.trace().time[-1]
    assert_orderly_end(arm, within)
    within("shutdown", arm.trace(began).travel, AT_REST)


def test_effort_controller_that_is_switched_off_in_mid_motion_calls_the_fallback(arm, within):
    arm.launch()
    arm.activate()
    arm.start_motion()
    within("switched off", arm.during(lambda: arm.switch([], [EFFORT])).travel, IN_MOTION)
    assert "switched it off" in arm.status(holder="fallback", state="fault")["fault"]
    assert arm.active() == {FALLBACK}

    arm.move_by_fallback(MOVED)
    reset = arm.during(lambda: arm.trigger("/qdob_controller/reset"))
    within("reset after a move", reset.travel, AT_REST)
    assert arm.active() == {EFFORT} and arm.status(holder="controller", state="holding")
    assert_orderly_end(arm, within)


def test_controller_that_is_killed_in_mid_motion_leaves_the_arm_to_the_guard(arm, within):
    arm.launch()
    arm.activate()
    arm.start_motion()
    killed = arm.during(lambda: os.kill(arm.pid("controller"), signal.SIGKILL))
    within("killed", killed.travel, IN_MOTION)
    arm.status(node="/qdob_guard", state="holding")
    began = arm.trace().time[-1]
    assert_orderly_end(arm, within)
    within("shutdown from the guard", arm.trace(began).travel, AT_REST)


def test_activation_after_the_arm_was_moved_carries_it_where_it_is(arm, within):
    arm.launch()
    arm.activate()
    assert arm.transition("deactivate")
    arm.move_by_fallback(MOVED)
    within("activation after a move", arm.during(arm.activate).travel, AT_REST)
    assert_orderly_end(arm, within)


def test_beside_a_running_ros2_control_no_way_of_switching_drops_the_arm(arm, within):
    arm.launch()
    for name in ("controller", "guard", "logger", "motion"):
        os.kill(arm.pid(name), signal.SIGTERM)
    first = arm.launched
    arm.ros.spin_until(lambda: first.output().count("finished cleanly") >= 6, "the nodes' ends")
    arm.launch("start_ros2_control:=false")
    within("activation", arm.during(arm.activate).travel, AT_REST)
    assert arm.transition("deactivate")
    arm.run(2.0)

    within("switch by hand", arm.during(lambda: arm.switch([EFFORT], [FALLBACK])).travel, AT_REST)
    arm.status(holder="guard")
    within("activation after that", arm.during(arm.activate).travel, TO_GUARD)
    within("top speed in rad/s", arm.end().speed, VELOCITY_LIMIT)
    assert arm.active() == {FALLBACK}


def test_driver_that_switches_us_off_and_on_again_finds_the_arm_where_it_left_it(arm, within):
    write_arm(arm.folder, driver_holds=True, weightless=True)
    own = {"carries_own_weight": True, "feedforward.gravity": False, "initial_effort": ""}
    write_config(arm.folder, own | {"driver_holds_arm": True})
    arm.launch()
    arm.activate()
    arm.start_motion()
    arm.switch([], [EFFORT])
    arm.run(1.0)
    assert arm.active() == set() and arm.status(holder="other", state="fault")
    within("switched on again", arm.during(lambda: arm.switch([EFFORT], [])).travel, AT_REST)
    arm.status(holder="controller", state="fault")
    assert_orderly_end(arm, within)


def test_pause_of_the_states_in_mid_motion_ends_with_the_fallback_and_no_pulse(arm, within):
    arm.launch()
    arm.activate()
    arm.start_motion()
    within("states paused", arm.during(lambda: arm.switch([], [BROADCASTER]), 2).travel, IN_MOTION)
    assert "state_timeout" in arm.status(holder="fallback")["fault"]

    def resume():
        arm.switch([BROADCASTER], [])
        arm.status(lambda status: float(status["rate_hz"]) > 0)
        arm.trigger("/qdob_controller/reset")

    within("states resumed, and reset", arm.during(resume).travel, AT_REST)
    assert_orderly_end(arm, within)


def test_fallback_carries_half_a_kilogram_that_no_model_knows(arm, within):
    write_arm(arm.folder, payload=0.5)
    arm.launch()
    arm.run(3.0)
    trace = arm.trace()
    # The fallback's integrator starts empty. These bounds only say that the arm is caught.
    within("fallback's sag", trace.travel, 0.5)
    within("what is left of it", np.abs(trace.position[-1] - trace.position[0]).max(), AT_REST)
    within("activation", arm.during(arm.activate).travel, AT_REST)


def test_running_ros2_control_that_clips_efforts_is_refused(arm):
    file, description = arm.folder / "controllers.yaml", arm.folder / "description.yaml"
    file.write_text(file.read_text().replace("command_limits: false", "command_limits: true"))
    urdf = {"robot_description": (arm.folder / "arm.urdf").read_text()}
    description.write_text(yaml.safe_dump({"/**": {"ros__parameters": urdf}}))
    for package, program, *words in (
        ("robot_state_publisher",) * 2 + ("--ros-args", "--params-file", description),
        ("controller_manager", "ros2_control_node", "--ros-args", "--params-file", file),
        ("controller_manager", "spawner", BROADCASTER, FALLBACK, "--param-file", file),
        ("controller_manager", "spawner", EFFORT, "--inactive", "--param-file", file),
    ):
        arm.ros.processes.start(program, ["ros2", "run", package, program, *words])
    arm.start(arm.launch_command("start_ros2_control:=false"))
    arm.status(lambda status: float(status["rate_hz"]) > 0 and status["guard"] != "absent")
    arm.ros.spin_until(lambda: all(each.status == 0 for each in arm.ros.processes.started[2:4]))
    assert not arm.transition("activate")
    arm.status(lambda status: "has enforce_command_limits on" in status["last_warning"])
