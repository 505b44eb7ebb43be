"""What goes wrong around the nodes, and not in their input."""

from qdob_ros.errors import QdobError


class SetupError(QdobError):
    """This machine lacks something that ROS 2 needs."""


class ProcessError(QdobError):
    """A process that we started ended too early, or failed."""
