"""The parts of the simulator node: a stand-in for ros2_control, and the two ways to keep time."""
