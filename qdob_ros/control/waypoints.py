from qdob_ros.trajectory.waypoints import Waypoints  # noqa: F401
