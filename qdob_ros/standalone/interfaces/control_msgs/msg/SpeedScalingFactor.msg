# Names, types and order are the wire format of ROS 2 Kilted. Do not change them.
float64 factor
