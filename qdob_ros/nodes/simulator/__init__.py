"""qdob_simulator: the simulated arm behind ros2_control's topics and services."""
