# Names, types and order are the wire format of ROS 2 Kilted. Do not change them.
string name
float64 position
float64 velocity
float64 acceleration
