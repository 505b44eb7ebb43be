# The six-axis arm over ROS 2, where a command acts up to two samples after its joint state.
# The gains and observer values are tuned for the stand-in URDF: they are stable up to
# three samples of delay, with inertias 20 % off. Tune again for a real arm.
# A real arm also needs `stop_service` or `stop_component`, or `stop_service: none` if it has no stop.
/**/qdob_controller:
  ros__parameters:
    format: 1
    joints: [joint1, joint2, joint3, joint4, joint5, joint6]
    sample_time: 0.002
    loop_delay: 2
    urdf: package://qdob_ros/config/stand_in_arm.urdf
    feedforward: {gravity: true, dynamics: true}
    qdob:
      period: 4.0
      separation_frequency: [0.1278, 0.1226, 0.1226, 0.1278, 0.1381, 0.2242]
      harmonic_cutoff: 110.0
      inverse_model_cutoff: [364.8, 346.7, 346.7, 364.8, 1695.0, 1840.0]
      aperiodic_cutoff: [43.24, 45.57, 45.57, 43.24, 56.57, 37.72]
      lead: 3
      learn_only_recurring: true
      learn_moves: true
      follow_period: true
    dob: {cutoff: 50.0}
    gains:
      joint1: {kp: 3.054, kd: 0.364, inertia: 0.008, derivative_cutoff: 71.79}
      joint2: {kp: 14.59, kd: 1.347, inertia: 0.03, derivative_cutoff: 71.77}
      joint3: {kp: 9.724, kd: 0.8981, inertia: 0.02, derivative_cutoff: 71.77}
      joint4: {kp: 0.1909, kd: 0.02275, inertia: 0.0005, derivative_cutoff: 71.79}
      joint5: {kp: 0.5031, kd: 0.0392, inertia: 0.001, derivative_cutoff: 121.1}
      joint6: {kp: 0.08144, kd: 0.00639, inertia: 0.0001, derivative_cutoff: 282.0}
    limits:
      joint1: {effort: 4.0, effort_rate: 400.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint2: {effort: 4.0, effort_rate: 400.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint3: {effort: 3.0, effort_rate: 300.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint4: {effort: 1.0, effort_rate: 100.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint5: {effort: 1.0, effort_rate: 100.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint6: {effort: 0.5, effort_rate: 50.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
