"""The control law, its parameters and its safety logic. Plain numpy, with no ROS."""
