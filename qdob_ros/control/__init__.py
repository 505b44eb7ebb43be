"""The controller without ROS: one sample, faults, the load, and who holds the arm."""
