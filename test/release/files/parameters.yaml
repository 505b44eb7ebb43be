qdob_controller:
  ros__parameters:
    format: 1
    joints: [joint2, joint3]
    sample_time: 0.004
    loop_delay: 1
    urdf: package://qdob_ros/config/stand_in_arm.urdf
    feedforward: {gravity: true, dynamics: true}
    initial_effort: model
    qdob:
      period: 1.0
      separation_frequency: [1.0, 0.9]
      harmonic_cutoff: 50.0
      inverse_model_cutoff: 150.0
      aperiodic_cutoff: 10.0
      lead: 1
      learn_only_recurring: true
      follow_period: true
    dob: {cutoff: 20.0}
    gains:
      joint2: {kp: 9.0, kd: 0.9, inertia: 0.03, derivative_cutoff: 100.0}
      joint3: {kp: 5.0, kd: 0.5, inertia: 0.02, derivative_cutoff: 100.0}
    limits:
      joint2: {effort: 4.0, effort_rate: 400.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
      joint3: {effort: 3.0, effort_rate: 300.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
