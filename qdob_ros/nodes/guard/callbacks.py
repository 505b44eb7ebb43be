"""When the guard takes the arm and gives it back. It runs on the loop's thread."""

import math
from itertools import islice
from time import time_ns
from typing import Literal

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.ownership import Event, Owner
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.fallback import FallbackWatch
from qdob_ros.faults import FaultCode
from qdob_ros.names import GUARD_TOPIC, RELEASE_SERVICE, command_topic, fallback_state_topic
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.handover import FRESH_NS, Handover
from qdob_ros.nodes.common.housekeeping import Housekeeping
from qdob_ros.nodes.common.latency import Latency
from qdob_ros.nodes.common.manager_link import PATIENCE
from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.common.state_reader import ArmState
from qdob_ros.trajectory.state import State

_HEARTBEAT = 0.1  # s; the controller misses the guard after ten of these
_FEWEST_UNANSWERED = 2.5  # samples, so that at a low rate one late command is no failure
_LONGEST_STEP = 3  # samples that one state counts for: a gap in the states is not the controller's
_RELEASE_GRACE = 0.1  # s more for the controller to begin after a release
_LOOKS = 3  # at the commands in each guard_timeout, for as long as they come
_FALLBACK_POLL_INTERVAL = (
    0.004  # s; a reversed joint under the fallback gains a quarter in speed meanwhile
)
_FALLBACK_REPORTS = 32  # that are queued, so that a stall of the guard leaves no gap in them


class GuardCallbacks:
    """An inactive controller follows the states and the commands, ready to take over from them."""

    role: Literal["controller", "guard"] = "guard"

    def __init__(
        self, node: Node, controller: JointController, loop: StateLoop, housekeeping: Housekeeping
    ) -> None:
        self.controller, self._loop, self._housekeeping = controller, loop, housekeeping
        config = controller.config
        # The controller knows our commands by this publisher, so DDS must announce it first.
        self._announcer = node.create_publisher(JointState, GUARD_TOPIC, 1)
        self.commands = Commands(node, config)
        self.handover = Handover(node, self, loop, housekeeping.alert)
        self._timeout = max(config.guard_timeout, _FEWEST_UNANSWERED * config.sample_time)
        self._latency = Latency()
        self._unanswered = math.inf
        self._commanded_at = self._announced_at = -math.inf
        self._announcement = JointState(name=list(config.joints))
        loop.listen(Float64MultiArray, command_topic(config.effort_controller), self._on_command)
        self.fallback = FallbackWatch(controller.setup)
        self._fallback_reports = None
        if config.fallback_controller:
            self._fallback_reports = loop.inbox.queue(
                JointTrajectoryControllerState,
                fallback_state_topic(config.fallback_controller),
                _FALLBACK_REPORTS,
            )
        self.handover.manager.serve(Trigger, RELEASE_SERVICE, self._on_release)

    @property
    def armed(self) -> bool:
        """Whether the guard would take the arm if the commands stopped, or has done so."""
        return self.holding or self.handover.owner is Owner.CONTROLLER

    @property
    def holding(self) -> bool:
        """Whether the guard has taken the arm, or is taking it from the fallback."""
        return self.handover.owner in (Owner.GUARD, Owner.TO_GUARD)

    @property
    def watches_fallback(self) -> bool:
        """Whether a fallback on effort has the arm."""
        return self.handover.owner is Owner.FALLBACK and self.handover.manager.fallback_on_effort

    @property
    def poll_interval(self) -> float:
        """The loop answers every state only once a look has found no new command."""
        if self.watches_fallback:
            return _FALLBACK_POLL_INTERVAL
        unanswered = self.armed and self._commanded_at < self._loop.time
        return 0.0 if self.holding or unanswered else self._timeout / _LOOKS

    def controller_commands(self) -> bool:
        """Tell whether the last states were answered."""
        self._loop.hear()
        return self._unanswered < self._timeout

    def on_state(self, state: ArmState, skipped: int) -> bool:
        """Take over once states have gone unanswered, by their own time and by the wall's."""
        controller, gate = self.controller, self.controller.gate
        if self._unanswered >= self._timeout:
            self._take_over_after(self._timeout)
        admitted, taken_ns = gate.admitted, time_ns()
        effort = controller.command(state.stamp_ns, state.position)
        self._send(effort)
        late = effort is not None and self._latency.record(state, taken_ns, controller.config)
        controller.finish()
        if late and controller.torque.hold:
            self.handover.fall_behind(late)
        if controller.state is State.FAULT:
            self.handover.follow_levels()
        if gate.admitted == admitted:
            return False
        self._unanswered += min(gate.elapsed, _LONGEST_STEP * controller.config.sample_time)
        self._housekeeping.after_sample()
        return True

    def on_idle(self) -> bool:
        """Without states a live controller sends its own ramp, so step in only if none comes."""
        config, effort = self.controller.config, None
        self._watch_fallback()
        if self._loop.timed_out:
            self._take_over_after(config.state_timeout + self._timeout)
            self.handover.feed(Event.STATES_LOST)
            effort = self.controller.torque.coast(config.sample_time)
        self._send(effort)
        return effort is not None

    def _watch_fallback(self) -> None:
        if not (self.watches_fallback and self._fallback_reports):
            self.fallback.interrupt()
            return
        config, taken_ns = self.controller.config, time_ns()
        joints = config.joints
        # On a slow host they come faster than they are judged, and the states must get a turn.
        for report, info in islice(iter(self._fallback_reports.take, None), _FALLBACK_REPORTS):
            fields = report.reference.positions, report.feedback.positions, report.output.effort
            signals = [dict(zip(report.joint_names, field, strict=False)) for field in fields]
            stamp_ns = to_nanoseconds(report.header.stamp)
            stale = self.controller.gate.stamp_ns - stamp_ns > FRESH_NS
            if stale or not all(signal.keys() >= set(joints) for signal in signals):
                continue
            ours = ([signal[joint] for joint in joints] for signal in signals)
            alarms = self.fallback.step(stamp_ns, *ours)
            state = ArmState(stamp_ns, self.fallback.gate.position, info.get("source_timestamp", 0))
            self._latency.record(state, taken_ns, config, asleep=_FALLBACK_POLL_INTERVAL)
            if alarms:
                self._relieve_fallback(alarms)
                return

    def _relieve_fallback(self, alarms: list[Alarm]) -> None:
        """Take the arm if we are on time for it, as in an activation. Else ask for the stop."""
        config, handover = self.controller.config, self.handover
        # The fallback throws a reversed joint at once, and zero torque needs no timing.
        urgent = any(each.code is FaultCode.REVERSED for each in alarms)
        if not urgent and config.hardware and (lateness := self._latency.problem(config)):
            self.fallback.interrupt()
            handover.stop.ask()
            handover.on_refusal(
                f"The guard is too late to take the arm from the fallback. {alarms[0].text} "
                f"{lateness}"
            )
        else:
            handover.take_from_fallback(alarms, self.fallback.load_before(alarms))

    def supervise(self) -> None:
        """On the node's thread, give up a switch from the fallback that has got no answer."""
        handover = self.handover
        with self._loop.lock:
            if handover.owner is Owner.TO_GUARD and self._loop.time > handover.since + PATIENCE:
                handover.on_refusal(
                    "The guard could not take the arm from the fallback. Press the emergency stop, "
                    "and see ros2_control's log."
                )

    def _take_over_after(self, silence: float) -> None:
        watching = self.handover.owner is Owner.CONTROLLER
        if watching and self._loop.time - self._commanded_at >= silence:
            cause = (
                f"The commands on {self.commands.topic} stopped. Restart the controller if it has "
                "died, or permit real-time priority if it has stalled."
            )
            self.handover.feed(Event.COMMANDS_STOPPED, cause)

    def _send(self, effort: Array | None) -> None:
        if effort is not None:
            # The controller hears of it first, and so falls silent as early as it can.
            self._announce(effort.tolist())
            self.commands.send(effort)
        elif self._loop.time - self._announced_at >= _HEARTBEAT:
            self._announce(None if self.holding else [])

    def _announce(self, effort: list[float] | None) -> None:
        if effort is not None:
            self._announcement.effort = effort
        self._announcer.publish(self._announcement)
        self._announced_at = self._loop.time

    def _on_command(self, message: Float64MultiArray) -> None:
        effort = message.data
        usable = len(effort) == len(self.commands.last) and math.isfinite(sum(effort))
        if usable and self.controller.state is State.INACTIVE:
            self.controller.torque.observe_command(effort)
            self._commanded_at, self._unanswered = max(self._loop.time, self._commanded_at), 0.0
            self.handover.feed(Event.COMMANDS_SEEN)

    def _on_release(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Go back to watching. If no commands follow, the guard takes the arm again."""
        with self._loop.paused():
            if self.holding:
                self._commanded_at, self._unanswered = self._loop.time + _RELEASE_GRACE, 0.0
            self.handover.feed(Event.RELEASE_ASKED)
            self._announce([])
        response.success = True
        return response
