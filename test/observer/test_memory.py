import numpy as np
import pytest

from qdob_ros import QdobParameters
from qdob_ros.observer.memory import PeriodicMemory


@pytest.mark.parametrize(("period", "lead"), [(0.3, 0), (2.0, 4), (20.0, 4)])
def test_blocks_equal_a_plain_convolution_also_after_a_fill(period, lead):
    parameters = QdobParameters(period=period, sample_time=0.002, inertia=1.0, lead=lead)
    design, memory = parameters.filter_design(), PeriodicMemory(parameters, 1)
    past, count = design.period_samples + design.reach, design.period_samples + 3000
    stored = np.zeros(past + count)
    for k, correction in enumerate(np.random.default_rng(0).normal(size=count), start=past):
        if k == past + 777:
            memory.fill(np.array([2.0]))
            stored[:k] = 2.0
        stored[k] = stored[k - past : k - design.newest_age + 1] @ design.kernel
        assert memory.advance(1)[0] == pytest.approx(stored[k], abs=1e-9)
        memory.correct(np.array([correction]))
        stored[k - lead] += 2 * correction
