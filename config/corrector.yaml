# The corrector in front of the stand-in arm, for the plants `cascade` and `compliant`.
/**/qdob_corrector:
  ros__parameters:
    format: 1
    command: position
    joints: [joint1, joint2, joint3, joint4, joint5, joint6]
    urdf: package://qdob_ros/config/stand_in_arm.urdf
    qdob: {compensate: true}
