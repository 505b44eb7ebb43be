# For the simulator's flexible joint, tuned as if it were rigid. These values pass `qdob check`
# until the resonance is measured. With the encoder on the link, the joint rings.
/**/qdob_controller:
  ros__parameters:
    format: 1
    joints: [joint1]
    sample_time: 0.001
    loop_delay: 2
    urdf: package://qdob_ros/config/flexible_joint.urdf
    feedforward: {gravity: true, dynamics: true}
    qdob:
      period: 4.0
      separation_frequency: 0.06822
      harmonic_cutoff: 17.0
      inverse_model_cutoff: 17.91
      aperiodic_cutoff: 0.5879
      lead: 2
      learn_only_recurring: true
      follow_period: true
    dob: {cutoff: 50.0}
    gains:
      joint1: {kp: 2391.0, kd: 77.34, inertia: 1.4, derivative_cutoff: 74.63}
    limits:
      joint1: {effort: 80.0, effort_rate: 8000.0, position_error: 1.0, velocity: 3.0, acceleration: 20.0}
