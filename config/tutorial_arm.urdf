<?xml version="1.0"?>
<!--
  An invented arm of three joints, for docs/tutorial.md. Never use it to control hardware.
  Like most URDFs, it says nothing of its gears: no rotors and no friction.
-->
<robot name="tutorial_arm">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.1"/>
      <geometry><cylinder radius="0.08" length="0.2"/></geometry>
    </visual>
  </link>

  <joint name="base" type="revolute">
    <parent link="base_link"/>
    <child link="column"/>
    <origin xyz="0 0 0.2"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" effort="80" velocity="3"/>
  </joint>
  <link name="column">
    <visual>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.06" length="0.1"/></geometry>
    </visual>
    <inertial>
      <origin xyz="0 0 0.05"/>
      <mass value="3"/>
      <inertia ixx="0.006" iyy="0.006" izz="0.006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="shoulder" type="revolute">
    <parent link="column"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.1" rpy="0 0.5 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.8" upper="0.8" effort="80" velocity="3"/>
  </joint>
  <link name="upper_arm">
    <visual>
      <origin xyz="0 0 0.175"/>
      <geometry><cylinder radius="0.045" length="0.35"/></geometry>
    </visual>
    <inertial>
      <origin xyz="0 0 0.175"/>
      <mass value="3.5"/>
      <inertia ixx="0.04" iyy="0.04" izz="0.004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.35" rpy="0 1.3 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.8" upper="0.8" effort="40" velocity="3"/>
  </joint>
  <link name="forearm">
    <visual>
      <origin xyz="0 0 0.15"/>
      <geometry><cylinder radius="0.035" length="0.3"/></geometry>
    </visual>
    <inertial>
      <origin xyz="0 0 0.15"/>
      <mass value="2"/>
      <inertia ixx="0.016" iyy="0.016" izz="0.0015" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="forearm"/>
    <child link="tool0"/>
    <origin xyz="0 0 0.3"/>
  </joint>
  <link name="tool0"/>
</robot>
