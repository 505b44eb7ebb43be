"""ROS 2 from wheels, for machines without a ROS installation.

The wheels restart Python once to set `LD_LIBRARY_PATH`, and mark that in
`_ROS_WHEELS_BOOTSTRAP_COMPLETE`. Remove that variable before such a process starts the Python of
another environment, or rclpy will not find its libraries there.
"""
