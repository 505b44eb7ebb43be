# One period for the simulator's flexible joint: 0.2·(1 − cos ωt) rad, with ω = 2π/period.
format: 1
period: 4.0
joints:
  joint1: {offset: 0.2, cos: [-0.2]}
