from qdob_ros.bringup.simulation import ARGUMENTS, plan_simulation  # noqa: F401
