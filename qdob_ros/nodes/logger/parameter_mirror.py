"""Keeps the controller's parameters in force on a latched topic, so that any recorder has them."""

from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterEvent, ParameterValue
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from qdob_ros.analysis.logs.parameter_text import format_parameters
from qdob_ros.names import PARAMETER_EVENTS, ROS_OWN_PARAMETERS

_POLLS_PER_REQUEST = 5  # 2.5 s; the answer to a request sent during discovery can be lost
_EVENT_DEPTH = 1000  # messages; a node that starts sends one for each of its parameters


class ParameterMirror:
    """Asks the controller once, and from then on follows its parameter events."""

    def __init__(self, node: Node, source: str, initial: Mapping[str, Any]) -> None:
        """`source` names the controller. `initial` is from its file, and stands in for it."""
        self.values = dict(initial)
        self.on_change: Callable[[String], None] = lambda _: None
        self._controller = node.resolve_topic_name(source)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(String, "~/parameters", latched)
        self.topic: str = self._publisher.topic_name
        self._list = node.create_client(ListParameters, f"{source}/list_parameters")
        self._get = node.create_client(GetParameters, f"{source}/get_parameters")
        node.create_subscription(ParameterEvent, PARAMETER_EVENTS, self._on_event, _EVENT_DEPTH)
        self.answered = False
        """Whether `values` are the running controller's own."""
        self._polls_until_asking = 0
        self._published: dict[str, Any] = {}

    def poll(self) -> None:
        """Ask a controller that is new, and publish the parameters if they have changed."""
        if not (self._list.service_is_ready() and self._get.service_is_ready()):
            self.answered, self._polls_until_asking = False, 0
        elif not self.answered:
            if self._polls_until_asking == 0:
                self._polls_until_asking = _POLLS_PER_REQUEST
                self._list.call_async(ListParameters.Request()).add_done_callback(self._on_names)
            self._polls_until_asking -= 1
        if self.answered:
            self.publish()

    def publish(self) -> None:
        """Send the parameters, unless they are as last sent."""
        if self.values != self._published:
            self._published = dict(self.values)
            message = String(data=format_parameters(self.values))
            self._publisher.publish(message)
            self.on_change(message)

    def _on_names(self, listing: Any) -> None:
        names = list(listing.result().result.names)

        def on_values(answer: Any) -> None:
            if len(answer.result().values) == len(names):
                self.values, self.answered = {}, True
                for name, value in zip(names, answer.result().values, strict=True):
                    self._set(name, value)
                self.publish()

        self._get.call_async(GetParameters.Request(names=names)).add_done_callback(on_values)

    def _on_event(self, event: ParameterEvent) -> None:
        if event.node == self._controller:
            for parameter in (*event.new_parameters, *event.changed_parameters):
                self._set(parameter.name, parameter.value)
            # A controller that starts declares its parameters one by one. `poll` sends them as one.
            if event.changed_parameters and self.answered:
                self.publish()

    def _set(self, name: str, value: ParameterValue) -> None:
        plain = parameter_value_to_python(value)
        if plain is not None and not name.startswith(ROS_OWN_PARAMETERS):
            self.values[name] = plain
