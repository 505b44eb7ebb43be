"""Corrects the goals of an arm that takes only positions. It knows nothing of ROS."""
