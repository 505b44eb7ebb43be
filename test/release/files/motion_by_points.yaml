format: 1
period: 4.0
times: [0, 1.5, 2, 3.5, 4]
joints:
  joint1: {stops: [0, 0.3, 0.3, 0, 0]}
  joint2: {through: [0, 0.2, 0.3, 0.1, 0]}
  joint3: 0.3
