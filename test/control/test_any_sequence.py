"""No sequence of states, trajectories and parameter changes gives a bad command."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.rigid_joints import STEP, STEP_NS, Bench, Model, config, cycle, each_joint, move

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import QdobError

RATE = 300.0
anything = st.floats() | st.floats(-3, 3)
starts = st.sampled_from([None, -(10**9), -(10**7), 10**7, 10**9])
switchings = st.one_of(
    st.tuples(st.just("qdob.compensate"), st.booleans()),
    st.tuples(st.just("observer"), st.sampled_from(["qdob", "dob", "none"])),
)
changes = st.one_of(
    st.tuples(
        st.sampled_from(["gains.a.kp", "gains.b.kd", "gains.a.inertia", "qdob.aperiodic_cutoff"]),
        anything | st.floats(0, 1e5),
    ),
    st.tuples(st.sampled_from(["qdob.period", "qdob.separation_frequency"]), st.floats(0, 3)),
    st.tuples(st.just("qdob.harmonic_cutoff"), st.floats(1, 99)),
    st.tuples(st.just("qdob.lead"), st.integers(0, 30)),
    switchings,
)
events = st.one_of(
    st.tuples(st.just("run"), st.integers(1, 150), st.floats(-1, 1), st.integers(0, 5)),
    st.tuples(st.just("state"), st.integers(-(10**10), 10**10), anything, anything),
    st.tuples(st.just("repeat"), st.floats(0.05, 1.5), st.floats(0, 0.1), starts),
    st.tuples(st.just("follow"), anything, st.floats(0, 1), starts),
    st.tuples(st.just("lines"), st.lists(anything, min_size=3, max_size=3)),
    st.tuples(st.just("change"), changes),
    st.tuples(st.sampled_from(["stop", "reset", "activate", "deactivate", "trip", "coast"])),
)
switches = st.sets(
    st.sampled_from(
        [
            "feedforward.gravity",
            "feedforward.dynamics",
            "qdob.follow_period",
            "qdob.track_period",
            "qdob.learn_only_recurring",
        ]
    )
)


class Driver:
    def __init__(self, switched_on):
        parameters = {"urdf": "bench", "qdob.period": 0.2, "verify_stability": False}
        parameters |= each_joint("limits.{}.effort_rate", RATE) | dict.fromkeys(switched_on, True)
        self.controller = JointController(config(parameters), Model())
        self.controller.activate()
        self.stamp, self.position, self.sent = 10**12, np.zeros(2), [np.zeros(2)]

    def send(self, effort):
        if effort is not None:
            self.sent.append(effort)

    def run(self, count, speed, lost):
        self.stamp += lost * STEP_NS
        for _ in range(count):
            self.stamp, self.position = self.stamp + STEP_NS, self.position + speed * STEP
            self.send(self.controller.step(self.stamp, self.position))

    def state(self, offset, *position):
        self.send(self.controller.step(self.stamp + offset, position))

    def repeat(self, period, amplitude, start):
        self.controller.repeat(cycle(period, amplitude), start and self.stamp + start)

    def follow(self, target, duration, start):
        self.controller.follow(move([target, 0.0], duration), start and self.stamp + start)

    def lines(self, values):
        positions = np.array([[values[1], 0], [values[2], 0]])
        self.controller.follow(Waypoints(("a", "b"), np.array([values[0], 3.0]), positions))

    def change(self, pair):
        self.controller.retune(self.controller.config.replace(dict([pair])))

    def trip(self):
        self.controller.trip("Test.")

    def deactivate(self):
        self.controller.torque.deactivate()

    def coast(self):
        self.send(self.controller.torque.coast(STEP))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(switches, st.lists(events, min_size=5, max_size=25))
def test_every_command_is_finite_and_within_the_limits(switched_on, sequence):
    driver = Driver(switched_on)
    for name, *arguments in sequence:
        with contextlib.suppress(QdobError):
            (getattr(driver, name, None) or getattr(driver.controller, name))(*arguments)
        driver.run(3, 0.0, 0)
    sent = np.array(driver.sent)
    assert math.isfinite(sent.sum())
    assert np.abs(sent).max() <= 4.0
    assert np.abs(np.diff(sent, axis=0)).max(initial=0) <= RATE * STEP + 1e-12


# What a user may do to an arm that works. The stability test refuses the tunings that would not.
sound_events = st.one_of(
    st.tuples(st.just("repeat"), st.floats(0.8, 1.5), st.floats(0, 0.2)),
    st.tuples(st.just("follow"), st.floats(-0.5, 0.5), st.floats(0.5, 1)),
    st.tuples(st.just("change"), st.tuples(st.just("gains.a.kp"), st.floats(6, 20)) | switchings),
    st.tuples(st.just("lose"), st.integers(1, 5)),
    st.tuples(st.sampled_from(["stop", "reset", "trip"])),
)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(switches, st.lists(sound_events, min_size=3, max_size=8))
@pytest.mark.long
def test_arm_stays_near_its_reference_and_comes_to_rest_there(switched_on, sequence):
    bench = Bench({"urdf": "bench", "initial_effort": "model"} | dict.fromkeys(switched_on, True))
    controller = bench.controller
    actions = {
        "repeat": lambda period, amplitude: controller.repeat(cycle(period, amplitude)),
        "follow": lambda target, duration: controller.follow(move([target, 0.0], duration)),
        "change": lambda pair: controller.retune(controller.config.replace(dict([pair]))),
        "lose": lambda count: bench.run(count * STEP, lose=True),
        "trip": lambda: controller.trip("Test."),
    }
    for name, *arguments in [*sequence, ("reset",), ("stop",)]:
        with contextlib.suppress(QdobError):
            (actions.get(name) or getattr(controller, name))(*arguments)
        assert bench.peak(0.15) < 0.1
    bench.run(0.5)
    assert not controller.fault
    assert bench.peak(0.2) < 0.05 and np.abs(bench.velocity).max() < 0.2
