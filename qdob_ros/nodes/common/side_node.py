"""Hidden nodes, which keep entities out of a wait set. rclpy can split those only by node."""

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


class SideNode(Node):
    """A node without services, on an executor of its own. Names are resolved by its owner."""

    def __init__(self, owner: Node, job: str) -> None:
        super().__init__(
            f"_{owner.get_name()}_{job}",
            namespace=owner.get_namespace(),
            context=owner.context,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )
        self.spinner = SingleThreadedExecutor(context=owner.context)
        self.spinner.add_node(self)

    def subscribe(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any, Mapping[str, Any]], None],
        qos: QoSProfile,
        raw: bool = False,
    ) -> Subscription:
        """Subscribe with no event handlers in the wait set.

        `callback` gets each message and the middleware's information on it, which Humble lacks.
        """
        informed = hasattr(Subscription, "CallbackType")
        return self.create_subscription(
            message_type,
            topic,
            callback if informed else lambda message: callback(message, {}),
            qos,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=raw,
        )

    def destroy_node(self) -> None:
        """Release the executor too."""
        self.spinner.shutdown()
        super().destroy_node()


def wall_clock() -> Clock:
    """Return a clock for timers that neither `use_sim_time` nor a change of date affects."""
    return Clock(clock_type=ClockType.STEADY_TIME)
