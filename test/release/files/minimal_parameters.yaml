/**/qdob_controller:
  ros__parameters:
    joints: [shoulder]
    sample_time: 0.002
    qdob: {period: 4.0}
    gains:
      shoulder: {kp: 3.0, kd: 0.5, inertia: 0.03}
    limits:
      shoulder: {effort: 4.0}
