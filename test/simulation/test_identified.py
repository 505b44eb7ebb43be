"""The arm on which `qdob tune` tries its result has the response that the file states."""

import numpy as np
import pytest
from support.small_arms import RAIL

from qdob_ros.simulation.identified import ResonantArm
from qdob_ros.simulation.mechanics import Mechanics
from qdob_ros.stability.linear_arm import flexibility


@pytest.mark.parametrize("strength", [-1.0, 1.5])
def test_the_encoder_sees_the_rigid_motion_times_the_flexibility(strength):
    rows, omega, time = np.array([[90.0, 0.2, strength]]), 25 * np.pi, 0.001 * np.arange(1000)
    smooth = Mechanics(*np.zeros((4, 1)), encoder_counts=1e15)
    arm, seen = ResonantArm([rows], RAIL, ["slide"], mechanics=smooth), []
    for effort in 50 * np.cos(omega * time):
        seen.append([arm.position[0], arm.encoder_position[0]])
        arm.drive([effort])
        arm.advance(0.001)
    rigid, encoder = np.exp(-1j * omega * time[-400:]) @ np.diff(seen, 2, axis=0)[-400:]
    assert encoder / rigid == pytest.approx(flexibility(rows, omega), rel=0.02)
