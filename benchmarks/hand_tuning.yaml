# The paper's law, tuned by hand for two samples of delay: the baseline for `qdob tune`.
/**/qdob_controller:
  ros__parameters:
    format: 1
    joints: [joint1, joint2, joint3, joint4, joint5, joint6]
    sample_time: 0.002
    loop_delay: 2
    urdf: package://qdob_ros/config/stand_in_arm.urdf
    qdob:
      period: 4.0
      separation_frequency: 0.4292
    gains:
      joint1: {kp: 3.0, kd: 0.4, inertia: 0.008, derivative_cutoff: 200.0}
      joint2: {kp: 3.0, kd: 0.5, inertia: 0.03, derivative_cutoff: 200.0}
      joint3: {kp: 1.5, kd: 0.3, inertia: 0.02, derivative_cutoff: 200.0}
      joint4: {kp: 0.25, kd: 0.02, inertia: 0.0005, derivative_cutoff: 400.0}
      joint5: {kp: 0.2, kd: 0.03, inertia: 0.001, derivative_cutoff: 400.0}
      joint6: {kp: 0.05, kd: 0.004, inertia: 0.0001, derivative_cutoff: 400.0}
    limits:
      joint1: {effort: 4.0, effort_rate: 400.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint2: {effort: 4.0, effort_rate: 400.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint3: {effort: 3.0, effort_rate: 300.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint4: {effort: 1.0, effort_rate: 100.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint5: {effort: 1.0, effort_rate: 100.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint6: {effort: 0.5, effort_rate: 50.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
