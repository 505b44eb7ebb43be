<?xml version="1.0"?>
<!--
  A STAND-IN, NOT A REAL ROBOT. Never use it to control hardware.

  The paper gives its arm's nominal joint inertias, (8, 30, 20, 0.5, 1, 0.1) x 10^-3 kg m^2,
  and no geometry or ratings. Every length, mass and limit here is invented, so that the home
  pose (all angles 0) has those inertias, rotors included, and gravity loads the shoulder with
  about 1 N m and the elbow with about 0.5 N m.

  At home the upper arm points up and the forearm points down and forward. The wrist rolls,
  pitches and yaws. Software recognises this file by the robot's name, so keep that name in a copy.
  The shapes are only for RViz. They carry no mass, and touch nothing.
-->
<robot name="qdob_stand_in_arm">
  <material name="link"><color rgba="0.85 0.87 0.9 1"/></material>
  <material name="joint"><color rgba="0 0.45 0.7 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.1" rpy="0 0 0"/>
      <geometry><cylinder radius="0.045" length="0.2"/></geometry>
      <material name="link"/>
    </visual>
  </link>

  <!-- base rotation -->
  <joint name="joint1" type="revolute">
    <parent link="base_link"/>
    <child link="link1"/>
    <origin xyz="0 0 0.2" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="8" velocity="10"/>
  </joint>
  <link name="link1">
    <visual>
      <origin xyz="-0.015 0 0.03" rpy="0 0 0"/>
      <geometry><cylinder radius="0.06" length="0.06"/></geometry>
      <material name="joint"/>
    </visual>
    <inertial>
      <origin xyz="-0.015 0 0.03"/>
      <mass value="0.9"/>
      <inertia ixx="0.0024" iyy="0.0026" izz="0.003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <!-- shoulder; the upper arm lies along z -->
  <joint name="joint2" type="revolute">
    <parent link="link1"/>
    <child link="link2"/>
    <origin xyz="-0.05 0 0.06" rpy="0 0.22 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="8" velocity="10"/>
  </joint>
  <link name="link2">
    <visual>
      <origin xyz="0 0 0.085" rpy="0 0 0"/>
      <geometry><cylinder radius="0.028" length="0.17"/></geometry>
      <material name="link"/>
    </visual>
    <inertial>
      <origin xyz="0 0 0.08"/>
      <mass value="0.48"/>
      <inertia ixx="0.0014" iyy="0.0014" izz="0.0002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <!-- elbow; the forearm lies along z -->
  <joint name="joint3" type="revolute">
    <parent link="link2"/>
    <child link="link3"/>
    <origin xyz="0 0 0.17" rpy="0 2.47 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="6" velocity="10"/>
  </joint>
  <link name="link3">
    <visual>
      <origin xyz="0 0 0.05" rpy="0 0 0"/>
      <geometry><cylinder radius="0.024" length="0.1"/></geometry>
      <material name="joint"/>
    </visual>
    <inertial>
      <origin xyz="0 0 0.04"/>
      <mass value="0.58"/>
      <inertia ixx="0.0024" iyy="0.0024" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <!-- wrist roll -->
  <joint name="joint4" type="revolute">
    <parent link="link3"/>
    <child link="link4"/>
    <origin xyz="0 0 0.1" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="1.5" velocity="10"/>
  </joint>
  <link name="link4">
    <visual>
      <origin xyz="0 0 0.035" rpy="0 0 0"/>
      <geometry><cylinder radius="0.019" length="0.07"/></geometry>
      <material name="link"/>
    </visual>
    <inertial>
      <origin xyz="0 0 0.03"/>
      <mass value="0.15"/>
      <inertia ixx="0.0002" iyy="0.0002" izz="0.00013" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <!-- wrist pitch -->
  <joint name="joint5" type="revolute">
    <parent link="link4"/>
    <child link="link5"/>
    <origin xyz="0 0 0.07" rpy="0 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.2" upper="1.2" effort="1.5" velocity="10"/>
  </joint>
  <link name="link5">
    <visual>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><box size="0.03 0.045 0.05"/></geometry>
      <material name="joint"/>
    </visual>
    <inertial>
      <origin xyz="0 0 -0.008"/>
      <mass value="0.29"/>
      <inertia ixx="0.00068" iyy="0.00074" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <!-- wrist yaw, about the tool's axis x -->
  <joint name="joint6" type="revolute">
    <parent link="link5"/>
    <child link="link6"/>
    <origin xyz="0 0 0.04" rpy="0 3.141592653589793 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.9" upper="2.9" effort="1" velocity="10"/>
  </joint>
  <link name="link6">
    <visual>
      <origin xyz="0.025 0 0" rpy="0 0 0"/>
      <geometry><box size="0.05 0.02 0.01"/></geometry>
      <material name="link"/>
    </visual>
    <inertial>
      <origin xyz="0.005 0.002 0"/>
      <mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.00007" izz="0.00007" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="link6"/>
    <child link="tool0"/>
    <origin xyz="0.05 0 0"/>
  </joint>
  <link name="tool0"/>
</robot>
