# The manipulator experiment as published, for a loop with no delay: joints 4 and 6 are
# unstable at one sample. The paper gives no effort limits; these suit the stand-in arm.
/**/qdob_controller:
  ros__parameters:
    format: 1
    joints: [joint1, joint2, joint3, joint4, joint5, joint6]
    sample_time: 0.002
    loop_delay: 0
    urdf: package://qdob_ros/config/stand_in_arm.urdf
    qdob:
      period: 4.0
      # The paper's 2 rad/s is above pi/period, where the tangent wraps. It behaves as 2 - pi/2.
      separation_frequency: 0.42920367320510344
      harmonic_cutoff: 50.0
      inverse_model_cutoff: 100.0
      stages: 3
      max_order: 256
    dob: {cutoff: 50.0}
    gains:
      joint1: {kp: 3.0, kd: 0.5, inertia: 0.008, derivative_cutoff: 200.0}
      joint2: {kp: 3.0, kd: 0.5, inertia: 0.03, derivative_cutoff: 200.0}
      joint3: {kp: 1.5, kd: 0.4, inertia: 0.02, derivative_cutoff: 200.0}
      joint4: {kp: 0.5, kd: 0.1, inertia: 0.0005, derivative_cutoff: 200.0}
      joint5: {kp: 0.2, kd: 0.05, inertia: 0.001, derivative_cutoff: 200.0}
      joint6: {kp: 0.2, kd: 0.05, inertia: 0.0001, derivative_cutoff: 100.0}
    limits:
      joint1: {effort: 4.0}
      joint2: {effort: 4.0}
      joint3: {effort: 3.0}
      joint4: {effort: 1.0}
      joint5: {effort: 1.0}
      joint6: {effort: 0.5}
