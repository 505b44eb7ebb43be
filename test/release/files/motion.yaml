format: 1
period: 1.0
joints:
  joint2: {offset: 0.125, cos: [-0.12, 0, 0, -0.005]}
  joint3: {offset: -0.1, sin: [0.04, -0.02], cos: [0.097, 0, 0, 0, 0.003]}
