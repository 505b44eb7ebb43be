# A gentle motion for `qdob identify`, in rad, about the stand-in arm's home pose.
# Every joint sweeps ±0.2 rad at a nearly even speed, so that it slides and seldom sticks. On top
# it carries two ripples of a few mrad, at harmonics that no other joint has: their acceleration
# shows its inertia, and their phase shows the delay. No joint exceeds 0.5 rad/s or 4 rad/s².
# For another arm, copy this file, rename the joints and set each offset to a safe pose.
format: 1
period: 4.0
joints:
  joint1:
    offset: 0.0
    sin: [0.18, 0, -0.015, 0, 0, 0, 0.0055, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.0021]
  joint2:
    offset: 0.0
    sin: [0.18, 0, -0.015, 0, 0, 0, 0, -0.0048, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -0.002]
  joint3:
    offset: 0.0
    sin: [0.18, 0, -0.015, 0, 0, 0, 0, 0, 0.0042, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.0019]
  joint4:
    offset: 0.0
    sin: [0.18, 0, -0.015, 0, 0, 0, 0, 0, 0, -0.0038, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -0.0018]
  joint5:
    offset: 0.0
    sin: [0.18, 0, -0.015, 0, 0, 0, 0, 0, 0, 0, 0.0035, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.0017]
  joint6:
    offset: 0.0
    sin: [0.18, 0, -0.015, 0, 0, 0, 0, 0, 0, 0, 0, -0.0032, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -0.0017]
