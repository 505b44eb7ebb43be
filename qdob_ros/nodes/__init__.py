"""The ROS 2 nodes: thin shells that turn messages into arrays and back."""
