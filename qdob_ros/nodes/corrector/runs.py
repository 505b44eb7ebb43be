"""Hands the joint states to the goal that runs, publishes them beside it, and has it learned."""

from collections.abc import Callable

import numpy as np
from rclpy.node import Node

from qdob_ros.arrays import Array
from qdob_ros.corrector.corrector import Corrector, RunReport
from qdob_ros.corrector.sent_goal import SentGoal
from qdob_ros.nodes.common.controller_state import StateMessage
from qdob_ros.nodes.common.goal import Tolerances
from qdob_ros.nodes.corrector.feed import Feed
from qdob_ros.nodes.corrector.follower import Follower
from qdob_ros.store.store import MoveEvent, Phase


class Runs:
    """One goal is followed at a time, from when it is sent until the next comes."""

    def __init__(
        self, node: Node, corrector: Corrector, feed: Feed, inform: Callable[[str], None]
    ) -> None:
        self._corrector, self._feed, self._inform = corrector, feed, inform
        self._message = StateMessage(node, corrector.config.joints)
        self._follower: Follower | None = None
        self._learned: Follower | None = None
        self.stamp_ns = 0
        """That of the newest state."""
        self.report = RunReport()
        """That of the last run that could be measured. Its `start` is the lag."""

    def position(self, fresh: bool = False) -> Array | None:
        """Return where the arm is in rad, if that is known. `fresh` looks for new states."""
        if fresh:
            self._take()
        sample, follower = self._feed.newest, self._follower
        if sample and follower and follower.ended and follower is not self._learned:
            follower.goal.seen_at = sample.position
        return sample.position if sample else None

    def poll(self) -> None:
        """Take the states that have come, and learn from a run that has settled."""
        self._take()
        if self._follower and (self._follower.settled or not self._feed.newest):
            self._learn()

    def close(self) -> None:
        """Learn from a goal that the arm has run, although it may not have settled."""
        self._take()
        self._learn()
        if self._follower and self._follower.ended:
            self._follower = None

    def begin(self, goal: SentGoal, tolerances: Tolerances, delay: float) -> Follower:
        """Follow a goal that has just been sent, and starts in `delay` s."""
        self._follower = Follower(goal, tolerances, self._corrector.limits, delay, self.stamp_ns)
        self._announce(goal, "started")
        return self._follower

    def cut_short(self, follower: Follower) -> None:
        """Note that the arm has not run a goal to its end."""
        if follower is self._follower:
            self._follower = None
        self._announce(follower.goal, "cut short")

    def _take(self) -> None:
        if not (samples := self._feed.take()):
            return
        self.stamp_ns, speed = samples[-1].stamp_ns, self._feed.speed
        if not (follower := self._follower):
            return
        elapsed, positions = follower.take(samples, speed)
        references = follower.goal.curve.sample(elapsed) if self._message.wanted else ()
        for (stamp_ns, _), reference, position in zip(samples, references, positions, strict=False):
            self._message.publish(stamp_ns, reference, position, reference[0] - position, speed)

    def _learn(self) -> None:
        follower = self._follower
        if not (follower and follower.ended) or follower is self._learned:
            return
        self._learned, goal = follower, follower.goal
        report = RunReport(not_learned="the arm was slowed or paused")
        if follower.slowed:
            goal.seen_at = follower.position
        else:
            report = self._corrector.learn(*follower.states(), goal)
        if report.not_learned and goal.recall:
            self._inform(f"Nothing was learned from a run, as {report.not_learned}.")
        self.report = report if np.isfinite(report.error) else self.report
        self._announce(goal, "disturbed" if report.not_learned else "finished", report.error)

    def _announce(self, goal: SentGoal, phase: Phase, error: float = np.nan) -> None:
        if goal.recall:
            run = goal.recall.entry.number, goal.recall.entry.runs
            self._corrector.store.events.append(
                MoveEvent(self.stamp_ns, *run, phase, goal.corrected, error)
            )
