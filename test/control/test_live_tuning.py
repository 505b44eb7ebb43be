import numpy as np
import pytest
from support.rigid_joints import STEP, Bench, cycle

from qdob_ros.errors import ParameterError

EXACT = {"urdf": "bench", "feedforward.dynamics": True}


def settled(changes=None):
    bench = Bench(EXACT | {"initial_effort": "model"} | (changes or {}))
    bench.controller.repeat(cycle())
    bench.run(5.2)
    return bench


def change(bench, changes):
    bench.controller.retune(bench.controller.config.replace(changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"gains.a.kp": 15.0, "gains.a.kd": 1.2, "gains.a.derivative_cutoff": 400.0},
        {"qdob.separation_frequency": 0.8, "qdob.inverse_model_cutoff": [80.0, 150.0]},
        {"qdob.harmonic_cutoff": 40.0, "qdob.lead": 3},
        {"gains.a.inertia": 0.025, "qdob.aperiodic_cutoff": 10.0},
        {"qdob.period": 2.0},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_change_makes_no_step_and_keeps_what_was_learned(changes):
    bench = settled()
    usual = bench.largest_step(0.5)
    change(bench, changes)
    assert bench.largest_step(0.1) < 2 * usual
    # Unlearned, the error would be 0.05 rad.
    assert bench.peak(2) < 1e-3


@pytest.mark.parametrize(
    ("away", "back"),
    [
        ({"observer": "dob"}, {"observer": "qdob"}),
        ({"observer": "none"}, {"observer": "qdob"}),
        ({"qdob.compensate": False}, {"qdob.compensate": True}),
    ],
)
def test_switching_the_observer_keeps_the_load_and_the_way_back_is_warm(away, back):
    bench = settled()
    usual = bench.largest_step(0.5)
    for changes in (away, back):
        change(bench, changes)
        assert bench.largest_step(1.7) < 2 * usual
        assert np.abs(bench.errors[-850:]).max() < 0.02
    assert bench.peak(1) < 2e-3


def test_new_period_keeps_the_loop_gain():
    present = Bench({"qdob.separation_frequency": [1.0, 2.0]}).controller.config
    longer = present.replace({"qdob.period": 4})
    assert longer["qdob.separation_frequency"] == [0.25, 0.5]
    np.testing.assert_allclose(longer.qdob.loop_gain, present.qdob.loop_gain)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gains.b.kd": 9.0}, r"\bb\b"),
        ({"sample_time": 0.001}, "sample_time cannot change"),
        ({"limits.a.effort": 9.0}, "cannot change"),
        ({"qdob.separation_frequency": 4.0}, "must be below"),
    ],
)
def test_refused_change_gives_the_reason_and_changes_nothing(changes, message):
    bench, twin = Bench(), Bench()
    np.testing.assert_array_equal(bench.run(0.1), twin.run(0.1))
    with pytest.raises(ParameterError, match=message):
        change(bench, changes)
    np.testing.assert_array_equal(bench.run(0.1), twin.run(0.1))


def test_gain_change_under_load_fades_in():
    bench = Bench({"observer": "none"})
    bench.run(2)
    sag = bench.errors[-1][0]
    change(bench, {"gains.a.kp": 18.0})
    assert bench.largest_step(STEP) < 1e-12
    assert bench.largest_step(2) < 0.003
    assert bench.errors[-1][0] == pytest.approx(sag / 2, rel=0.02)


def test_state_that_is_skipped_just_after_a_change_makes_no_step():
    bench = settled()
    usual = bench.largest_step(0.5)
    change(bench, {"gains.a.kp": 15.0, "observer": "dob"})
    bench.encoder = lambda position: position + 0.3
    assert bench.largest_step(STEP) < 2 * usual and bench.controller.gate.skipped == 1


def test_fault_checks_take_a_new_delay_and_a_new_inertia():
    """The unexplained torque of a frictionless joint is the measure of its model."""

    def unexplained(given, changes):
        bench = Bench({"verify_stability": False, "observer": "dob"} | given, weight=np.zeros(2))
        bench.outside = lambda _: 0.02 * bench.velocity
        bench.controller.repeat(cycle(0.5))
        bench.run(0.1)
        change(bench, changes)
        bench.run(1.0)
        return np.abs(bench.controller.torque.telemetry.unexplained.value[0])

    for wrong, right in (
        ({"loop_delay": 9}, {"loop_delay": 2}),
        ({"gains.a.inertia": 0.02}, {"gains.a.inertia": 0.03}),
    ):
        assert unexplained(wrong, right) < 1e-3 < 0.05 < unexplained(wrong, wrong)


def test_hold_takes_new_gains_without_a_step_and_keeps_its_pose():
    bench = Bench({"initial_effort": [1.0, 0.5]})
    bench.run(0.2)
    bench.controller.trip("Test.")
    bench.outside = lambda _: np.array([0.01, 0.0])
    bench.run(1.0)
    target, sag = bench.controller.reference.position, bench.errors[-1][0]
    change(bench, {"gains.a.kp": 18.0})
    assert bench.largest_step(STEP) < 1e-6
    assert bench.run(1.0)[-1, 0] == pytest.approx(sag / 2, rel=0.05)
    np.testing.assert_array_equal(bench.controller.reference.position, target)
