"""Torque control without ROS: the law, the load, the hold, and who commands the arm."""
