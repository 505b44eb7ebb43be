"""ROS 2 from wheels, for machines without a ROS installation."""
