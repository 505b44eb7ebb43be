# One round of a program for the stand-in arm: angles in rad, times in s and masses in kg.
# A joint that a move leaves out stays where it is. The arm starts where the last move ends.
format: 1
steps:
  - move: {joint1: -0.3, joint2: 0.4, joint3: -0.3, joint4: 0.2, joint5: -0.4, joint6: 0.3}
    time: 1.5
  - wait: 0.3
  - grip: 0.02
  - wait: 0.3
  - move: {joint1: 0.4, joint2: 0.3, joint3: 0.1, joint4: -0.2, joint5: -0.1, joint6: -0.3}
    time: 1.5
  - wait: 0.3
  - grip: 0
  - wait: 0.3
  - move: {joint1: 0, joint2: 0, joint3: -0.2, joint4: 0.1, joint5: 0.2, joint6: 0}
    time: 1.2
  - wait: 0.6
