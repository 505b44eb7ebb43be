"""What must be true of the ROS graph for the controller to take the arm, and to keep it."""

import time

from rclpy.node import Node

from qdob_ros.nodes.common.latency import TRIAL
from qdob_ros.nodes.common.manager_link import Route
from qdob_ros.nodes.common.publishers import NAMELESS, Publishers
from qdob_ros.nodes.common.state_reader import UNSTAMPED
from qdob_ros.nodes.controller.callbacks import ControlCallbacks

_POLL_INTERVAL = 0.02  # s, while an activation waits
_ACTION_STATUS = "follow_joint_trajectory/_action/status"  # Each client of the action subscribes.
_PLANNERS = ("move_group", "moveit")  # how the names of MoveIt's nodes begin


class GraphChecks:
    """Each check returns what is wrong and the way out, or None."""

    def __init__(self, node: Node, control: ControlCallbacks) -> None:
        self._node, self._control, self._manager = node, control, control.handover.manager
        self._name = node.get_fully_qualified_name()
        self._guards: set[str] = set()
        self._commanders = Publishers(node, control.commands.topic)
        self._heartbeats = Publishers(node, control.guard_topic)
        self._sources = Publishers(node, control.loop.topic)

    def refresh(self) -> None:
        """Wait, for a few seconds at most, for what DDS and ros2_control have yet to tell."""
        self._manager.refresh()
        if self._control.controller.config.hardware:
            self._control.handover.stop.connect()
        while None in self._rivals():
            time.sleep(_POLL_INTERVAL)

    def entry_problem(self) -> str | None:
        """Check all that an activation or a reset needs."""
        if self._control.guard_unheard:
            return "A guard is there, but has not yet said whether it holds the arm. Try again."
        if None in self._rivals():
            return "DDS has found a publisher of commands, but not yet its node. Try again."
        control, config = self._control, self._control.controller.config
        problem = self._states_problem() or self.running_problem() or self._manager.problem()
        if problem or not config.hardware:
            return problem
        return control.handover.stop.problem() or control.latency.problem(config)

    def lateness(self) -> str | None:
        """On hardware, wait until this host's latency is measured, and say so if it is too long."""
        latency, config = self._control.latency, self._control.controller.config
        if not config.hardware:
            return None
        deadline = time.monotonic() + 2 * TRIAL
        while latency.on_trial and time.monotonic() < deadline:
            time.sleep(_POLL_INTERVAL)
        if latency.on_trial:
            return "Too few joint states have come to tell their delay. Try again."
        return latency.problem(config)

    def running_problem(self) -> str | None:
        """Check what is a fault if it comes about under control."""
        control, config = self._control, self._control.controller.config
        if rivals := sorted(filter(None, self._rivals())):
            return (
                f"There is a second publisher of commands on {control.commands.topic}: "
                f"{', '.join(rivals)}. Stop it."
            )
        if control.loop.reader.clashing(control.loop.time):
            sources = sorted(filter(None, self._sources.names()))
            if len(sources) > 1:
                return (
                    f"There is a second publisher of our joints on {control.loop.topic}, among "
                    f"{', '.join(sources)}. Leave only the arm's own."
                )
        if config.require_guard and not control.guard_up:
            return "require_guard is set, but the guard is not up. Start qdob_guard."
        if control.guard_up and control.guard_joints != config.joints:
            return "The guard has other joints than ours. Give it this controller's file."
        return self._manager.setting_problem()

    def missing_states(self) -> str | None:
        """Say so if no usable joint state has come, or none lately."""
        loop, gate = self._control.loop, self._control.controller.gate
        if loop.reader.unstamped:
            return UNSTAMPED
        if gate.admitted and not loop.timed_out:
            return None
        flaw = loop.reader.flaw
        if gate.invalid and not flaw:
            flaw = "Positions must be finite, and stamps rise. Check that the hardware is active."
        return f"No valid joint states come on {loop.topic}. {flaw or 'Start their publisher.'}"

    def misled_planner(self) -> str | None:
        """Say so if MoveIt has found the fallback, as it does when it asks ros2_control."""
        fallback = self._control.controller.config.fallback_controller
        if not fallback:
            return None
        topic = self._node.resolve_topic_name(f"{fallback}/{_ACTION_STATUS}")
        if not self._node.count_subscribers(topic):
            return None
        clients = (each.node_name for each in self._node.get_subscriptions_info_by_topic(topic))
        if not any(name.startswith(_PLANNERS) for name in clients):
            return None
        return (
            f"MoveIt is connected to {fallback}, and would send its plans there. Give it the "
            "simple controller manager, with qdob_controller as the arm's only controller."
        )

    def _states_problem(self) -> str | None:
        controller = self._control.controller
        # Off hardware, the controller may be activated first and wait for its first state. But it
        # must not switch the arm's holder off before it can send a command.
        switches = self._manager.route not in (None, Route.EFFORT)
        if controller.config.hardware or controller.gate.admitted or switches:
            return self.missing_states()
        return None

    def _rivals(self) -> list[str | None]:
        """Return the other nodes that publish commands, with None for one that has no name yet."""
        if self._node.count_publishers(self._control.commands.topic) <= 1:
            return []
        names = self._commanders.names()
        # A guard announces its heartbeat before its commands, but may lose that first too.
        self._guards.update(name for name in self._heartbeats.names() if name and name != NAMELESS)
        if self._name in names:
            names.remove(self._name)
        return [name for name in names if name not in self._guards]
