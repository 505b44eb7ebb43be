"""Torque control without ROS: the law, the load, the hold, and who commands the arm.

One sample:

1.  `JointController.command` asks `sensing/state_gate.py` whether the state is new and can be true.
2.  `torque.py` takes the effort from `law.py`, or in a fault from `hold.py`, and `limiter.py`
    bounds it.
3.  The node publishes it. Every microsecond up to here is loop delay, so all else waits for
    `finish`.
4.  There `tracking.py` lets a memory learn, and `watch/` looks for faults in what `telemetry.py`
    has recorded. The law works out all of the next effort that does not depend on the next state.
    Long jobs are spread over many samples.

Each part of the law returns a torque, and none writes into another. `load.py` owns the load, and
`Load.transfer` is the only bumpless transfer. A change of parameters gives a new `Setup`, which
`checks.py` tests. `TorqueControl.take` then builds every part anew, from that setup and the earlier
part's state.

One fault:

1.  A check in `watch/` returns an `Alarm`, whose code is from `faults.py`.
2.  `TorqueControl.answer` goes back to the load from before the upset, and `hold_levels.py` decides
    how firmly each joint is held. The history is kept as a post-mortem, and the next state begins a
    `Hold`.
3.  `nodes/common/handover.py` asks for the arm's stop, and tells the guard. Both nodes find the
    arm's owner from the one table in `ownership.py`.
"""
