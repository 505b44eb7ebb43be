"""Reads recorded runs from rosbag2 and CSV, and writes the logger's bag."""
