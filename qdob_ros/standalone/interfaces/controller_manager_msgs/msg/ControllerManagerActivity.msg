# Names, types and order are the wire format of ROS 2 Kilted. Do not change them.
std_msgs/Header header
NamedLifecycleState[] controllers
NamedLifecycleState[] hardware_components
