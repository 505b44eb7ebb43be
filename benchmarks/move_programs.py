"""Seeded programs of five moves for the benchmarks of learned moves."""

import numpy as np

from qdob_ros.robot.program import Goal, Program, Wait

STAND_IN_CENTER = np.array([0.0, 0.2, -0.1, 0.0, -0.2, 0.0])
MOVES = 5
TIMES = (1.0, 1.5, 2.0, 2.5, 3.0)  # s
TRAPEZOIDS = (1, 3)  # The others have minimum jerk.
RETIMING = 0.02  # by which a planner's duration differs from run to run, either way
SPACINGS = (0.02, 0.05, 0.1)  # s between a plan's points
WAITS = (0.2, 2.0)  # s
TRANSFER_TIME = 1.2  # s


class Cell:
    """Five moves about a pose in rad. In each, four joints travel 0.3 rad or more.

    Of the others, one stays where it is, and the rest travel up to 0.3 rad. Each move leads from
    that pose out and back, so they can follow each other in any order. With `transfers`, each has
    ends of its own instead, and the arm gets to its start by a move that never comes again.
    """

    def __init__(self, joints, center, seed, transfers=False):
        self.joints, self.random = tuple(joints), np.random.default_rng(seed)
        self.transfers, self.ends, self.bends = transfers, [], []
        for time in TIMES:
            travel = self.random.uniform(0.05, 0.3, len(joints))
            order = self.random.permutation(len(joints))
            travel[order[:4]], travel[order[4]] = self.random.uniform(0.3, 0.25 + time / 10, 4), 0.0
            travel *= self.random.choice([-1, 1], len(joints))
            middle = center + self.random.uniform(-0.05, 0.05, len(joints))
            ends = (middle - travel / 2, middle + travel / 2) if transfers else (center, center)
            self.ends.append(ends)
            self.bends.append(travel * (not transfers))

    def wait(self):
        """Return a random wait, of whole samples."""
        return Wait(round(self.random.uniform(*WAITS), 2))

    def approach(self, pose):
        """Return the steps to `pose`, by a move that never comes again, and a wait."""
        bend = self.random.uniform(-0.05, 0.05, len(self.joints))
        return [Goal(pose, TRANSFER_TIME, bend), self.wait()]

    def goal(self, move, stretch=1.0, shift=0.0, bend=0.0):
        """Return a move as a planner would give it this time, and `stretch` times as long."""
        time = TIMES[move] * stretch * (1 + self.random.uniform(-RETIMING, RETIMING))
        spacing = self.random.choice(SPACINGS)
        pose, bend = self.ends[move][1] + shift, self.bends[move] + bend
        return Goal(pose, round(time, 2), bend, move in TRAPEZOIDS, spacing)

    def visit(self, move, between=()):
        """Return the steps to a move's start, those `between`, the move itself and a wait."""
        approach = self.approach(self.ends[move][0]) if self.transfers else []
        return [*approach, *between, self.goal(move), self.wait()]

    def rounds(self, count, moves=range(MOVES)):
        """Return the steps of so many rounds in shuffled order, and the move of each visit."""
        order = [move for _ in range(count) for move in self.random.permutation(moves).tolist()]
        return [step for move in order for step in self.visit(move)], np.array(order)

    def program(self, steps):
        return Program(self.joints, tuple(steps))
