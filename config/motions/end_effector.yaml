# One period of the stand-in arm's tool: position in m and roll, pitch, yaw in rad, in the base frame.
# It starts at rest in the home pose. The paper commands its arm this way, but gives no numbers.
# Each coordinate is offset + sin[0]·sin(ωt) + sin[1]·sin(2ωt) + … + cos[0]·cos(ωt) + ….
format: 1
period: 4.0
end_effector:
  x: {offset: 0.1337305, sin: [0.03, -0.015], cos: [-0.01]}
  y: {offset: -0.003, sin: [0.042, -0.021], cos: [0.006, -0.003]}
  z: {offset: 0.2447743, sin: [0.018, -0.009], cos: [0.016, -0.002]}
  roll: {offset: 0.12, sin: [0.2, -0.1], cos: [-0.03, -0.09]}
  pitch: {offset: -0.5715927, sin: [-0.16, 0.08], cos: [0.12]}
  yaw: {offset: -0.16, sin: [0.4, -0.2], cos: [0.16]}
