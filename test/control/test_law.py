"""Each term of the law, against a formula that is worked out here."""

import numpy as np
import pytest
from support.rigid_joints import (
    INERTIA,
    MAY_BE_BLOCKED,
    STEP,
    STEP_NS,
    Bench,
    Model,
    config,
    cycle,
    each_joint,
)

from qdob_ros.control.feedback import Feedback, FeedbackState
from qdob_ros.control.joint_controller import JointController
from qdob_ros.trajectory.path import Reference
from qdob_ros.trajectory.spline import Spline

RANDOM = np.random.default_rng(0)
UNEVEN_NS = np.arange(400) * STEP_NS + RANDOM.integers(-200_000, 200_000, 400)
UNEVEN_NS[0] = 0
WANDER = np.cumsum(RANDOM.normal(0, 1e-5, (400, 2)), axis=0)


def active(changes, model=None):
    controller = JointController(config(changes), model)
    controller.activate()
    return controller


def swing(time):
    """Return the position, velocity and acceleration of `cycle()`."""
    angle, size = 2 * np.pi * time, 0.2 * np.array([1, -1])
    return (
        size * (1 - np.cos(angle)),
        size * 2 * np.pi * np.sin(angle),
        size * (2 * np.pi) ** 2 * np.cos(angle),
    )


def test_pd_law_and_inverse_model_use_the_time_that_has_really_passed():
    controller, gains = active({}), config().gains
    controller.step(0, np.zeros(2))
    previous, rate, velocity, model_input = np.zeros((4, 2))
    for k in range(1, 100):
        elapsed, position = (UNEVEN_NS[k] - UNEVEN_NS[k - 1]) / 1e9, WANDER[k]
        speed = (position - previous) / elapsed
        rate = (rate - 200 * elapsed * speed) / (1 + 200 * elapsed)
        model_input = (model_input + 100 * INERTIA * (speed - velocity)) / (1 + 100 * elapsed)
        outer = -gains.kp * position + gains.kd * rate
        effort = controller.step(int(UNEVEN_NS[k]), position)
        recalled = controller.torque.tracking.periodic.recalled
        np.testing.assert_allclose(effort, 2 * outer - model_input - recalled, atol=1e-12)
        previous, velocity = position, speed


def test_reference_is_that_of_the_states_own_time():
    controller = active({"observer": "none"})
    controller.repeat(cycle())
    for stamp in UNEVEN_NS.tolist():
        controller.step(stamp, swing(stamp / 1e9)[0])
    for stamp in (UNEVEN_NS[1:] + UNEVEN_NS[-1]).tolist():
        controller.step(stamp, swing(stamp / 1e9)[0])
        assert np.abs(controller.error).max() < 1e-6


def test_reference_is_ready_before_the_state_comes(monkeypatch):
    bench = Bench({"urdf": "bench", "feedforward.gravity": True})
    bench.controller.repeat(cycle())
    bench.run(0.1)
    monkeypatch.delattr(Spline, "at")
    assert bench.controller.command(bench.stamp_ns + 100_000, bench.position) is not None


@pytest.mark.parametrize(("delay", "gravity"), [(0, True), (3, True), (2, False)])
def test_model_feedforward_is_for_the_middle_of_the_sample_in_which_it_acts(delay, gravity):
    changes = {"urdf": "bench", "feedforward.dynamics": True, "feedforward.gravity": gravity}
    controller = active(changes | {"observer": "none", "loop_delay": delay}, Model())
    controller.repeat(cycle())
    for k in range(620):
        effort = controller.step(k * STEP_NS, swing(k * STEP)[0])
    position, _, acceleration = swing((k + delay + 0.5) * STEP)
    expected = 0.9 * INERTIA * acceleration + gravity * Model().gravity(position)
    np.testing.assert_allclose(effort, expected, atol=1e-4)


def test_effort_rate_holds_for_a_state_that_comes_early():
    controller = active({"observer": "none"} | each_joint("limits.{}.effort_rate", 5.0))
    efforts = [controller.step(stamp, [0.01 * (stamp > 0), 0]) for stamp in UNEVEN_NS[:9].tolist()]
    rates = np.abs(np.diff(efforts, axis=0)[:, 0]) / (np.diff(UNEVEN_NS[:9]) / 1e9)
    assert rates.max() == pytest.approx(5.0)


def test_dob_estimates_from_the_effort_that_the_limits_let_through():
    controller = active({"observer": "dob"} | each_joint("limits.{}.effort_rate", 0.5))
    controller.step(0, np.zeros(2))
    previous, velocity, estimate, last = np.zeros((4, 2))
    cuts = 0
    for k, position in enumerate(WANDER, start=1):
        sent, speed = controller.step(k * STEP_NS, position), (position - previous) / STEP
        estimate = (estimate + 50 * (INERTIA * (speed - velocity) - STEP * sent)) / (1 + 50 * STEP)
        np.testing.assert_allclose(controller.disturbance, estimate, atol=1e-12)
        cuts += np.isclose(np.abs(sent - last), 0.5 * STEP).any()
        previous, velocity, last = position, speed, sent
    assert cuts > 100


def test_both_observers_take_a_cut_as_if_the_outer_loop_had_asked_for_less():
    zero, wanted = np.zeros(2), np.array([1.0, -0.5])
    settings = config({"qdob.aperiodic_cutoff": 20.0})
    cut, asked_less = (Feedback(settings, FeedbackState(*[zero] * 6)) for _ in range(2))

    def step(feedback, acceleration=zero):
        return feedback.step(zero, zero, Reference(zero, zero, acceleration), STEP)

    # From rest, the output is proportional to the outer effort.
    cut.applied(-0.4 * step(cut, wanted))
    step(asked_less, 0.6 * wanted)
    for _ in range(20):
        np.testing.assert_allclose(cut.correction, asked_less.correction, atol=1e-12)
        np.testing.assert_allclose(step(cut), step(asked_less), atol=1e-12)


def test_dob_starts_on_the_load():
    assert Bench({"observer": "dob", "initial_effort": [1.0, 0.5]}).peak(0.2) < 1e-9


def test_arm_that_has_stopped_during_a_pause_gets_no_pulse_from_its_old_velocity():
    bench = Bench()
    bench.controller.repeat(cycle())
    bench.run(4.25)
    position = bench.controller.gate.position
    effort = bench.controller.step(bench.stamp_ns + 10**9, position)
    np.testing.assert_allclose(effort, bench.efforts[-1])


def test_push_against_an_obstacle_does_not_become_the_load():
    bench = Bench({"initial_effort": [1.0, 0.5], "gains.a.kp": 4.0} | MAY_BE_BLOCKED)
    bench.controller.repeat(cycle())
    bench.run(3)
    bench.free[0] = 0
    bench.run(0.6)
    assert bench.efforts[-1][0] > 2
    bench.controller.trip("Test.")
    bench.run(0.5)
    assert bench.efforts[-1][0] == pytest.approx(1.0, abs=0.2)
