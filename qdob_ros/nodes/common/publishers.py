"""Names the publishers of a topic, which DDS finds before their nodes and loses after them."""

import time

from rclpy.node import Node

from qdob_ros.names import UNKNOWN_NODE

NAMELESS = "a program that is no ROS node"

_NAMING_TIME = 5.0  # s; Fast DDS repeats a lost announcement of a node after 3 s


class Publishers:
    """Remembers each publisher of one topic from one look to the next."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self._topic = node, topic
        self._seen: dict[bytes, tuple[float, str | None]] = {}

    def names(self) -> list[str | None]:
        """Return each publisher's node. That is None for as long as its name may yet come."""
        now, before, self._seen = time.monotonic(), self._seen, {}
        for each in self._node.get_publishers_info_by_topic(self._topic):
            identity = bytes(each.endpoint_gid)
            since, name = before.get(identity, (now, None))
            if each.node_name != UNKNOWN_NODE:
                name = f"{each.node_namespace.rstrip('/')}/{each.node_name}"
            elif name is None and now - since > _NAMING_TIME:
                name = NAMELESS
            self._seen[identity] = since, name
        return [name for _, name in self._seen.values()]
