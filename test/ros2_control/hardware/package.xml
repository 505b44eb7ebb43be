<?xml version="1.0"?>
<package format="3">
  <name>qdob_test_hardware</name>
  <version>0.0.0</version>
  <description>A simulated arm behind ros2_control, for the tests of qdob_ros</description>
  <maintainer email="maintainers@users.noreply.qdobros.example">qdob_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <depend>hardware_interface</depend>
  <depend>pluginlib</depend>
</package>
