<?xml version="1.0"?>
<!--
  Copy this block into your URDF's <robot>, and name your drives' plugin in place of the mock.

  The launch activates the plugin only when every controller is ready, and starts the fallback
  straight after. Efforts are in N m, not in amperes.
-->
<ros2_control name="yaskawa_microtech" type="system">
  <hardware>
    <plugin>mock_components/GenericSystem</plugin>
  </hardware>
  <joint name="joint1">
    <command_interface name="effort"/>
    <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
    <state_interface name="velocity"><param name="initial_value">0.0</param></state_interface>
  </joint>
  <joint name="joint2">
    <command_interface name="effort"/>
    <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
    <state_interface name="velocity"><param name="initial_value">0.0</param></state_interface>
  </joint>
  <joint name="joint3">
    <command_interface name="effort"/>
    <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
    <state_interface name="velocity"><param name="initial_value">0.0</param></state_interface>
  </joint>
  <joint name="joint4">
    <command_interface name="effort"/>
    <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
    <state_interface name="velocity"><param name="initial_value">0.0</param></state_interface>
  </joint>
  <joint name="joint5">
    <command_interface name="effort"/>
    <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
    <state_interface name="velocity"><param name="initial_value">0.0</param></state_interface>
  </joint>
  <joint name="joint6">
    <command_interface name="effort"/>
    <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
    <state_interface name="velocity"><param name="initial_value">0.0</param></state_interface>
  </joint>
</ros2_control>
