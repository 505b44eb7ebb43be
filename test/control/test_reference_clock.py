"""Paths and memories count in the reference's own time, whatever its speed."""

import numpy as np
import pytest
from support.repeated_moves import OUT_AND_BACK, Cell
from support.rigid_joints import STEP

from qdob_ros.trajectory.clock import ReferenceClock
from qdob_ros.trajectory.state import State


def set_speed(cell, speed):
    generator = cell.controller.generator
    generator.clock = ReferenceClock(cell.controller.gate.time, generator.time, speed)


def run_move(cell, speed, signal):
    """Return `signal` of the controller at each sample of a move."""
    set_speed(cell, speed)
    cell.send(OUT_AND_BACK)
    rows = []
    while cell.controller.state is not State.HOLDING:
        cell.run(STEP)
        rows.append(np.array(signal(cell.controller)))
    return np.array(rows)


def test_move_at_half_the_speed_keeps_its_path_and_takes_twice_as_long():
    full, half = (run_move(Cell(), speed, lambda each: each.reference) for speed in (1.0, 0.5))
    assert len(half) == pytest.approx(2 * len(full), abs=2)
    rows = min(len(full), len(half) // 2)
    scaled = full[:rows] * np.array([1, 0.5, 0.25])[:, None]
    np.testing.assert_allclose(half[1::2][:rows], scaled, atol=1e-6)


def test_memory_acts_at_the_same_point_of_the_path_at_half_the_speed():
    cell = Cell()
    cell.learn(runs=3)
    cell.controller.learned(complete=True)
    cell.store.frozen, efforts = True, []
    for speed in (1.0, 0.5):
        efforts.append(run_move(cell, speed, lambda each: each.torque.tracking.law.learned)[:400])
        cell.run(0.8)
    full, half = efforts[0][:200], efforts[1][1::2]
    assert np.abs(half - full).max() < 0.02 * np.ptp(full)
