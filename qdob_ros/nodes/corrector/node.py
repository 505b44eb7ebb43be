"""qdob_corrector: stands between a planner and the action of an arm that takes only positions."""

import math
import threading
import time
from contextlib import ExitStack
from itertools import compress
from typing import Any

from rclpy.executors import Executor
from rclpy.node import Node

from qdob_ros.corrector.corrector import ECHO, Corrector
from qdob_ros.errors import ParameterError
from qdob_ros.names import CORRECTOR
from qdob_ros.nodes.common.diagnostics import OK, WARN, Diagnostics
from qdob_ros.nodes.common.live_parameters import (
    DECLARED_FROM_OVERRIDES,
    LiveParameters,
    given_config,
)
from qdob_ros.nodes.common.moves import Moves
from qdob_ros.nodes.common.running import run_node, spin_until_interrupted
from qdob_ros.nodes.common.scheduling import collect_garbage, prepare_interpreter
from qdob_ros.nodes.common.side_node import wall_clock
from qdob_ros.nodes.common.worker_thread import WorkerThread
from qdob_ros.nodes.corrector.feed import Feed
from qdob_ros.nodes.corrector.relay import Relay
from qdob_ros.nodes.corrector.runs import Runs
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.store.listing import listing

_POLL_INTERVAL = 0.1  # s, also of the feedback; waking up is most of what the node costs
_WARNING_LIFE = 5.0  # s for which a warning stays the summary
_DISCOVERY_TIME = 5.0  # s before it is logged that the arm is not there
_SAVE_INTERVAL = 30.0  # s; a crash loses only these last runs
_PARTING_TIME = 2.0  # s for the arm to stop, and for the client to hear of it


class CorrectorNode(Node):
    """All its work is on one thread, but for writing the file. None of it is in a servo loop."""

    def __init__(self, **options: Any) -> None:
        self._parts = ExitStack()  # rclpy also destroys a node whose construction has failed.
        super().__init__(CORRECTOR, **DECLARED_FROM_OVERRIDES, **options)
        config, model = given_config(self, CorrectorConfig), None
        if self.resolve_topic_name(config.arm_action) == self.resolve_topic_name(
            "~/follow_joint_trajectory"
        ):
            raise ParameterError("arm_action is the corrector's own action. Name the arm's.")
        if config.urdf:
            from qdob_ros.robot.model import RobotModel  # Only this needs Pinocchio.

            model = RobotModel(config.urdf, config.joints)
        self.corrector = corrector = Corrector(config, model)
        self._warning, self._warned_at = "", -math.inf
        self._trouble: str | None = None
        self._started_at = self._saved_at = time.monotonic()
        self._saved_changes = corrector.store.changes
        self._counted, self._rate = (self._started_at, 0), 0.0
        self._feed, self._writer = Feed(self, config), WorkerThread("Writing a file", self._warn)
        for part in (self._feed, self._writer):
            self._parts.callback(part.close)
        self._runs = Runs(self, corrector, self._feed, self.get_logger().info)
        self._relay = Relay(self, corrector, self._runs, self._warn)
        self._moves = Moves(self, corrector.store, self._describe, self._save)
        self._live = LiveParameters(
            self, lambda: corrector.config, self._change, self._warn, lambda: None
        )
        self._diagnostics = Diagnostics(self)
        self.create_timer(_POLL_INTERVAL, self._poll, clock=wall_clock())

    def finish(self, executor: Executor) -> None:
        """Cancel the arm's goal, as nobody would hear of its end, and save what was learned."""
        deadline = time.monotonic() + _PARTING_TIME
        self._relay.cancel_all()
        while self._relay.server.busy and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=_POLL_INTERVAL)
        self._runs.close()
        self._save()

    def destroy_node(self) -> None:
        """Wait for the file too."""
        self._parts.close()
        super().destroy_node()

    def _poll(self) -> None:
        self._runs.poll()
        self._relay.poll()
        self._moves.poll()
        self._live.mirror()
        while self.corrector.notices:
            self._warn(self.corrector.notices.popleft())
        now = time.monotonic()
        if now - self._saved_at > _SAVE_INTERVAL:
            self._save()
        trouble = self._relay.problem() or self._feed.problem()
        if trouble != self._trouble and now - self._started_at > _DISCOVERY_TIME:
            self._trouble = trouble
            if trouble:
                self.get_logger().warning(trouble)
        trouble = trouble or ECHO * self.corrector.echoes
        trouble = trouble or self._warning * (now - self._warned_at < _WARNING_LIFE)
        self._diagnostics.update(WARN if trouble else OK, trouble or self._state, self._values)
        collect_garbage()

    @property
    def _state(self) -> str:
        return "correcting" if self.corrector.config.compensates else "measuring"

    def _values(self) -> dict[str, object]:
        corrector, report, now = self.corrector, self._runs.report, time.monotonic()
        since, count = self._counted
        if now - since > _WARNING_LIFE / 10:
            self._rate, self._counted = (
                (self._feed.count - count) / (now - since),
                (now, self._feed.count),
            )
        estimate = corrector.estimate
        return {
            "state": self._state,
            "rate_hz": f"{self._rate:.1f}",
            "speed_factor": f"{self._feed.speed:.4g}",
            "forwarded_goals": self._relay.forwarded,
            "uncorrected_goals": self._relay.uncorrected,
            "path_error": f"{report.error:.4g}",
            "lag_ms": f"{1e3 * report.start:.1f}",
            "corrected_share": f"{estimate.share:.3g}" * estimate.trusted,
            "last_warning": self._warning,
            "prismatic_joints": ", ".join(
                compress(corrector.config.joints, corrector.limits.prismatic)
            ),
        }

    def _describe(self) -> str:
        corrector, estimate = self.corrector, self.corrector.estimate
        acts = (
            f"leaves {100 * estimate.share:.0f} % of a new move's error"
            if estimate.trusted
            else "does not act yet"
        )
        known = listing(
            corrector.store.entries, corrector.config, corrector.limits, corrector.store.frozen
        )
        return (
            f"The model of the servos has learned from {estimate.runs} runs, and {acts}.\n\n{known}"
        )

    def _change(self, changes: dict[str, Any]) -> None:
        changed = self.corrector.config.replace(changes)
        self.corrector.config.check_change(changed)
        self.corrector.config = changed

    def _save(self) -> None:
        corrector, self._saved_at = self.corrector, time.monotonic()
        if corrector.file.path and corrector.store.changes != self._saved_changes:
            self._saved_changes = corrector.store.changes
            self._writer.submit(corrector.file.save, corrector.file.snapshot())

    def _warn(self, text: str) -> None:
        self._warning, self._warned_at = text, time.monotonic()
        self.get_logger().warning(text)


def _spin(node: CorrectorNode, executor: Executor, interrupted: threading.Event) -> None:
    prepare_interpreter()  # A collection amid a long goal's points would double its delay.
    spin_until_interrupted(node, executor, interrupted)


def main() -> int:
    """Run the node."""
    return run_node(CorrectorNode, spin=_spin, finish=CorrectorNode.finish)
