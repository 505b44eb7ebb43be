from qdob_ros.bringup.actions import launch_description  # noqa: F401
