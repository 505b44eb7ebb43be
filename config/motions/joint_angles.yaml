# One period of joint angles for the stand-in arm, in rad. It starts at rest in the home pose.
# Each angle is offset + sin[0]·sin(ωt) + sin[1]·sin(2ωt) + … + cos[0]·cos(ωt) + …, ω = 2π/period.
format: 1
period: 4.0
joints:
  joint1: {sin: [0.24, -0.12]}
  joint2: {offset: 0.22, cos: [-0.22]}
  joint3: {offset: -0.1, sin: [-0.16, 0.08], cos: [0.1]}
  joint4: {offset: 0.15, sin: [-0.16, 0.08], cos: [-0.15]}
  joint5: {offset: -0.24, cos: [0.24]}
  joint6: {offset: 0.1, sin: [0.2, -0.1], cos: [0.0, -0.1]}
