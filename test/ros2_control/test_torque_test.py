"""The torque test's launch on an arm that is not as it should be. Angles are in rad."""

import os
import re
import signal

import numpy as np
from support.real_arm import write_arm


def start(arm, joints):
    arm.start(arm.launch_command("torque_test:=true", f"test_joints:={joints}"))


def failed(arm):
    """Return the trace once the launch has failed, and has disabled the drives."""
    arm.ros.spin_until(lambda: arm.launched.status is not None, "the launch's end", timeout=120)
    trace = arm.trace()
    assert arm.launched.status == 1 and not trace.enabled[-1] and not trace.effort[-1].any()
    assert "Traceback" not in arm.launched.output()
    return trace


def test_reversed_shoulder_fails_the_launch(arm, within):
    write_arm(arm.folder, supported=True)
    arm.hazards.scale_torque(-1, "joint2")
    start(arm, "joint2")
    within("travel", failed(arm).travel, 0.05)
    assert re.search(r"joint2 +reversed .* wrong sign", arm.launched.output())


def test_arm_with_no_support_is_caught_by_its_brakes(arm, within):
    start(arm, "joint1")
    within("fall", failed(arm).travel, 0.15)
    assert "Support the arm" in arm.launched.output()


def test_killed_test_leaves_no_pulse_acting(arm, within):
    write_arm(arm.folder, supported=True)
    start(arm, "joint1")
    arm.ros.spin_until(lambda: "Testing joint1" in arm.launched.output(), "the test")
    pid = arm.pid("torque_test")

    def killed_in_a_pulse():
        if np.abs(arm.trace(-0.01).effort[-1]).max() == 0:
            return False
        os.kill(pid, signal.SIGKILL)
        return True

    while not killed_in_a_pulse():
        assert arm.launched.status is None
    within("travel", failed(arm).travel, 0.05)
