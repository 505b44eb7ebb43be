"""What the controller tells its user: the log, /diagnostics and the tracked period."""

import math
import time
from collections.abc import Mapping
from itertools import compress

from rclpy.node import Node
from std_msgs.msg import Float64

from qdob_ros.control.ownership import Owner
from qdob_ros.faults import Cause, cause_fields
from qdob_ros.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, contact_values
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.trajectory.state import State

_WARNING_LIFE = 5.0  # s for which a warning stays the summary


class StatusReporter:
    """Logs each fault and each lasting trouble once."""

    def __init__(self, node: Node, control: ControlCallbacks) -> None:
        self._control, self._log = control, node.get_logger()
        self._diagnostics = Diagnostics(node)
        self._period = None
        if control.controller.config.qdob.track_period:
            self._period = node.create_publisher(Float64, "~/period", 1)
        self._warning, self._warned_at = "", -math.inf
        self._fault: str | None = None
        self._cause: Cause | None = None
        self._last_fault = ""
        self._trouble: str | None = None
        self._owner = control.handover.owner
        self._refusal: str | None = None
        self._counted = (time.monotonic(), 0)
        self._rate = 0.0
        self._saturated_samples = 0

    def warn(self, text: str) -> None:
        """Log a warning, and show it for a while."""
        self._warning, self._warned_at = text, time.monotonic()
        self._log.warning(text)

    def update(self, obstacle: str | None, more: Mapping[str, object]) -> None:
        """Report. `obstacle` is what keeps the controller from working, and `more` further keys."""
        control, controller = self._control, self._control.controller
        while controller.notices:
            self.warn(controller.notices.popleft())
        self._report_handover()
        fault, self._cause = controller.fault, controller.torque.cause
        if fault and fault != self._fault:
            self._log.error(f"Fault: {fault} Call ~/reset to go on.")
        trouble = (
            obstacle or controller.gate.rate.warning or control.latency.problem(controller.config)
        )
        trouble = trouble or control.speed.problem()
        if trouble and trouble != self._trouble and not fault:
            self._log.warning(trouble, throttle_duration_sec=_WARNING_LIFE)
        self._fault, self._trouble, self._last_fault = fault, trouble, fault or self._last_fault
        if time.monotonic() - self._warned_at < _WARNING_LIFE:
            trouble = f"{trouble} {self._warning}" if trouble else self._warning
        if control.saturated_samples != self._saturated_samples:
            trouble = trouble or (
                "An effort is at its limit. Slow the motion, or raise the limit if the drive "
                "allows it."
            )
        self._saturated_samples = control.saturated_samples
        level = ERROR if fault else WARN if trouble else OK
        summary = f"Fault: {fault}" if fault else trouble or controller.state.value
        self._diagnostics.update(level, summary, lambda: {**self._values(), **more})
        if self._period:
            self._period.publish(Float64(data=float(controller.period)))

    def _report_handover(self) -> None:
        owner, refusal = self._control.handover.owner, self._control.handover.refusal
        if owner is not self._owner and not owner.switching:
            self._owner = owner
            self._log.info(f"The arm's holder is now: {owner.value}.")
        if refusal and refusal != self._refusal:
            self.warn(refusal)
        self._refusal = refusal

    def _values(self) -> dict[str, object]:
        control, controller = self._control, self._control.controller
        gate, joints = controller.gate, controller.config.joints
        now, (since, admitted) = time.monotonic(), self._counted
        if now - since > 0.4:
            self._rate = (gate.admitted - admitted) / (now - since)
            self._counted = (now, gate.admitted)
        median, longest = control.latency.summary()
        at_limit = controller.torque.limiter.saturated if controller.torque.running else None
        saturated = () if at_limit is None else at_limit.nonzero()[0]
        guard = "holding" if control.handover.owner is Owner.GUARD else "watching"
        return {
            "state": (State.FAULT if self._fault else controller.state).value,
            "fault": self._fault or "",
            **cause_fields(self._cause),
            "last_fault": self._last_fault,
            "hold": controller.torque.levels.summary,
            **contact_values(controller.torque.levels.contact, joints),
            "stop": control.handover.stop.status,
            "guard": guard if control.guard_up else "absent",
            "holder": control.handover.owner.value,
            "speed_factor": f"{controller.generator.factor:.4g}",
            "rate_hz": f"{self._rate:.1f}",
            "missed_samples": gate.missed,
            "skipped_states": gate.skipped,
            "invalid_states": gate.invalid + control.loop.reader.incomplete,
            "latency_median_ms": f"{1e3 * median:.3f}",
            "latency_max_ms": f"{1e3 * longest:.3f}",
            "saturated_joints": ", ".join(joints[index] for index in saturated),
            "saturated_cycles": control.saturated_samples,
            "last_warning": self._warning,
            "period": f"{controller.period:.9g}",
            "effort_limits": ", ".join(f"{limit:g}" for limit in controller.setup.limits.effort),
            "prismatic_joints": ", ".join(compress(joints, controller.setup.limits.prismatic)),
        }
