"""Simulated plants, the closed loop without ROS, and the paper's experiments."""
