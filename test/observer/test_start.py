"""An observer with a nominal model that starts away from zero."""

import numpy as np
import pytest

from qdob_ros import Qdob, QdobParameters

STEP, PERIOD = 0.002, 250
STARTS = np.array([1.5, -0.4, 0.0])
WITH_A_SPRING = {
    "spring": ([1], [0.03, 0.1, 2]),
    "first order": ([2], [0.1, 1]),
    "zero": ([1, 3], [1, 7, 6]),
    "negative gain": ([-2], [0.1, 1]),
    "two masses": ([0.8, 1, 900], [0.48, 1.4, 1262, 3, 1800]),
}
MODELS = WITH_A_SPRING | {
    "integrator": ([1], [0.5, 0]),
    "damped joint": ([1], [0.03, 0.1, 0]),
    "integrator and zero": ([1, 3], [1, 7, 0]),
    "zero at the origin": ([1, 0], [1, 7, 6]),
}


def observer(model, **changes):
    cutoffs = [100.0] * len(STARTS)
    return Qdob(
        QdobParameters(
            PERIOD * STEP, STEP, inverse_model_cutoff=cutoffs, nominal_model=model, **changes
        )
    )


def holding_effort(model):
    return STARTS * model[1][-1] / model[0][-1]


@pytest.mark.parametrize("name", MODELS)
def test_plant_at_rest_gets_no_kick(name):
    qdob = observer(MODELS[name])
    efforts = [qdob.step(np.zeros(3), STARTS) for _ in range(PERIOD)]
    np.testing.assert_allclose(efforts, 0, atol=1e-9)


@pytest.mark.parametrize("share", [0.4, 1.0])
@pytest.mark.parametrize("name", WITH_A_SPRING)
def test_outer_effort_that_holds_the_spring_goes_out_as_it_is(name, share):
    qdob, outer = observer(MODELS[name]), share * holding_effort(MODELS[name])
    for _ in range(PERIOD if share < 1 else 4 * PERIOD):
        np.testing.assert_allclose(qdob.step(outer, STARTS), outer, atol=1e-9)


def test_rest_position_becomes_the_models_own_without_a_step():
    # 2/(0.1·s + 1), which a disturbance holds at the start. Once that is cancelled it goes to 0.
    qdob, disturbance = observer(MODELS["first order"]), STARTS / 2
    position, efforts = STARTS, []
    for _ in range(8 * PERIOD):
        efforts.append(qdob.step(np.zeros(3), position))
        position = (position + 20 * STEP * (efforts[-1] + disturbance)) / (1 + 10 * STEP)
    np.testing.assert_allclose(qdob.disturbance, disturbance, atol=1e-3)
    np.testing.assert_allclose(position, 0, atol=1e-3)
    assert np.abs(np.diff(efforts, axis=0)).max() < 0.01 * disturbance.max()


@pytest.mark.parametrize("name", WITH_A_SPRING)
def test_observer_that_only_estimates_sees_what_holds_the_spring_at_once(name):
    qdob = observer(MODELS[name], compensate=False)
    qdob.step(np.zeros(3), STARTS)
    # With p = 1 the estimate takes up half of a disturbance before it has learned.
    np.testing.assert_allclose(qdob.disturbance, holding_effort(MODELS[name]) / 2, atol=1e-9)
