"""A stop against an obstacle holds the arm where it is, with the check for blocking off."""

import math

import numpy as np
import pytest
from support.stand_in_loop import FILES, POSE, Loop, each_joint, largest_step, move

from qdob_ros.trajectory.state import State

UNWATCHED = each_joint("limits.{}.blocking_effort", math.inf)
FIRST = np.eye(6)[0]


def halfway(file, changes=None, direction=FIRST):
    loop = Loop(file, UNWATCHED | (changes or {}))
    loop.controller.follow(move(POSE + 0.2 * direction, 0.5))
    loop.run(0.25)
    return loop


@pytest.mark.parametrize(
    ("file", "changes", "wait"),
    [
        ("shipped", {}, 0.002),
        ("shipped", {}, 0.1),
        ("shipped", {}, 0.5),
        ("shipped", {"observer": "dob"}, 0.1),
        ("shipped", {"observer": "none"}, 0.5),
        ("plain", {}, 0.1),
        ("plain", {}, 0.5),
    ],
    ids=lambda value: str(value),
)
def test_blocked_joint_stops_pushing_and_stays_when_it_is_let_go(file, changes, wait):
    loop = halfway(file, changes)
    loop.arm.block("joint1")
    loop.run(wait)
    assert (loop.controller.state is State.HOLDING) == (wait == 0.5)
    loop.controller.stop()
    first = len(loop.efforts) - 1
    errors = loop.run(0.5)
    assert abs(errors[-1, 0]) < 1e-3
    # It had pushed with 1 to 4 N·m. What is left went into friction as it moved.
    assert np.abs(loop.efforts[-50:])[:, 0].max() < 0.12
    assert largest_step(loop.efforts[first + 25 :])[0] < 0.1
    held = loop.arm.position[0]
    loop.arm.release("joint1")
    loop.run(0.2)
    assert abs(loop.arm.position[0] - held) < 0.01


@pytest.mark.parametrize("file", FILES)
def test_springy_obstacle_is_not_held_compressed(file):
    loop = halfway(file)
    arm, wall = loop.arm, loop.arm.position[0]

    def spring():
        depth = arm.position[0] - wall
        arm.external_effort[0] = -(200 * depth + 0.5 * arm.velocity[0]) * (depth > 0)

    loop.run(0.15, spring)
    assert loop.efforts[-1][0] > 0.8
    loop.controller.stop()
    loop.run(0.6, spring)
    assert abs(loop.efforts[-1][0]) < 0.1 and abs(arm.position[0] - wall) < 0.005


def test_loaded_joint_keeps_its_load():
    loop = halfway("shipped", direction=np.eye(6)[1])
    loop.arm.block("joint2")
    loop.run(0.1)
    loop.controller.stop()
    loop.run(0.5)
    loop.arm.release("joint2")
    # Losing a quarter of the load would let it sag by 7 mrad.
    assert np.abs(loop.run(0.2)[:, 1]).max() < 0.004


@pytest.mark.parametrize("file", FILES)
def test_free_arm_brakes_in_a_tenth_of_a_second_and_a_push_does_not_move_its_reference(file):
    loop = halfway(file, direction=np.ones(6))
    position, velocity, _ = loop.controller.reference
    loop.controller.stop()
    loop.run(0.3)
    held = loop.references[-1]
    loop.arm.external_effort[0] = 0.5
    loop.run(0.2, loop.controller.stop)
    np.testing.assert_allclose(held - position, velocity * 0.1 / 2, rtol=0.1)
    np.testing.assert_array_equal(loop.references[-1], held)
    assert loop.peaks(2).max() < 11  # half of the limit, and what the path itself brakes by
