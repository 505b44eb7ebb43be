format: 1
steps:
  - {move: {joint2: 0.3, joint3: -0.2}, time: 0.6}
  - grip: 0.01
  - wait: 0.4
  - {move: {joint2: 0, joint3: 0}, time: 0.6}
  - grip: 0
  - wait: 0.4
