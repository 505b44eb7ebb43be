"""Lost states, our own lateness and a wrong rate each have their own message and cure."""

import numpy as np
import pytest
from support.rigid_joints import STEP, STEP_NS, Bench, config, cycle

from qdob_ros.control.joint_controller import JointController


def running():
    controller = JointController(config())
    controller.activate()
    for k in range(100):
        controller.step(k * STEP_NS, [0, 0])
    return controller


def feed(controller, every, skipped=0, count=600):
    first = controller.gate.stamp_ns
    for k in range(1, count):
        controller.gate.rate.skip(skipped)
        controller.step(first + k * every * STEP_NS, [0, 0])


def test_franka_ros_355_bursts_of_loss_are_ridden_out_with_a_warning_that_names_loss():
    bench, random = Bench({"initial_effort": [1.0, 0.5]}), np.random.default_rng(1)
    bench.controller.repeat(cycle())
    while bench.samples < 2500:
        bench.run(STEP * random.integers(1, 4))
        bench.run(STEP * random.integers(1, 4), lose=True)
    assert bench.controller.fault is None
    assert "are lost" in bench.controller.gate.rate.warning
    assert np.abs(bench.errors[-200:]).max() < 0.01
    bench.run(3)
    assert bench.controller.gate.rate.warning is None


@pytest.mark.parametrize(("skips", "cure"), [(False, "ros2_control real-time"), (True, "too late")])
def test_half_of_the_states_is_no_fault_but_a_fifth_is_one_with_the_right_cure(skips, cure):
    controller = running()
    feed(controller, every=2, skipped=skips * 1)
    assert controller.fault is None
    warning = controller.gate.rate.warning
    assert warning is None if skips else "50%" in warning and cure in warning
    feed(controller, every=5, skipped=skips * 4, count=70)
    assert cure in controller.fault and "Hz" not in controller.fault


def test_controller_that_is_late_from_the_start_does_not_blame_the_rate():
    controller = JointController(config())
    controller.activate()
    feed(controller, every=2, skipped=1)
    assert controller.fault is None and controller.gate.problem(strict=True) is None


@pytest.mark.parametrize(("source_rate", "words"), [(0, "250 Hz"), (250, "250 Hz"), (500, None)])
def test_every_second_state_from_the_start_is_loss_only_if_ros2_control_says_so(source_rate, words):
    controller = JointController(config())
    controller.gate.rate.source_rate = source_rate
    feed(controller, every=2)
    problem = controller.gate.problem(strict=True)
    assert words in problem if words else problem is None


def test_one_long_gap_is_no_fault_of_the_rate():
    controller = running()
    feed(controller, every=100, count=2)
    feed(controller, every=1, count=100)
    assert controller.fault is None
