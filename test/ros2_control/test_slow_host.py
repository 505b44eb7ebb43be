"""A host that cannot keep the loop on time never throws the arm."""

import numpy as np
from support.real_arm import FALLBACK, VELOCITY_LIMIT

LATE = "does not answer the joint states in time"


def test_activation_is_refused_with_the_delay_and_the_cure(arm, within):
    arm.launch_without_real_time()
    arm.keep_host_busy(4)
    arm.take_priority("controller")
    arm.run(2.0)
    assert not arm.transition("activate")
    assert "rtprio" in arm.status(lambda status: LATE in status["last_warning"])["last_warning"]
    assert arm.active() == {FALLBACK}
    within("top speed in rad/s", arm.end().speed, VELOCITY_LIMIT)


def test_host_that_turns_slow_in_mid_motion_leaves_the_arm_to_the_fallback(arm, within):
    arm.launch()
    arm.activate()
    arm.start_motion()
    arm.keep_host_busy(4)
    arm.take_priority("controller", "guard")
    arm.status(holder="fallback", state="fault")
    assert arm.active() == {FALLBACK}
    within("top speed in rad/s", arm.end().speed, VELOCITY_LIMIT)


def test_switch_from_the_fallback_leaves_no_more_than_its_own_zero(arm, within):
    """joint_trajectory_controller writes zero as it stops, and ros2_control sends that once."""
    arm.launch()
    zeros = []
    for _ in range(5):
        arm.run(1.0)
        zeros.append(int(np.sum(~arm.during(arm.activate, 0.2).effort.any(axis=1))))
        assert arm.transition("deactivate")
    within(f"samples of zero torque, the median of {zeros}", np.median(zeros), 1)
