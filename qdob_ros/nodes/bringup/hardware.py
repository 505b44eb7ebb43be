from qdob_ros.bringup.hardware import ARGUMENTS, plan_hardware  # noqa: F401
