<library path="qdob_test_hardware">
  <class name="qdob_test_hardware/MujocoArm" type="qdob_test_hardware::MujocoArm"
         base_class_type="hardware_interface::SystemInterface">
    <description>An arm with gravity, friction and brakes, in MuJoCo and in real time.</description>
  </class>
</library>
