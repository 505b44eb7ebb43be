<?xml version="1.0"?>
<!--
  NOT A REAL ROBOT. The simulator's flexible joint, as a data sheet would give it: rigid, with the
  motor's 0.6 kg m^2 and the link's 0.8 in one. The axis is vertical, and there are no end stops.
-->
<robot name="qdob_flexible_joint">
  <link name="base_link"/>

  <joint name="joint1" type="continuous">
    <parent link="base_link"/>
    <child link="link1"/>
    <axis xyz="0 0 1"/>
    <limit effort="80" velocity="3"/>
  </joint>
  <link name="link1">
    <inertial>
      <mass value="10"/>
      <inertia ixx="0.8" iyy="0.8" izz="1.4" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="link1"/>
    <child link="tool0"/>
    <origin xyz="0.5 0 0"/>
  </joint>
  <link name="tool0"/>
</robot>
