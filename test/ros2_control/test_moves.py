"""A goal that comes again is learned on the real stack. Errors are RMS, in rad."""

import numpy as np
from support.real_goals import Goals

from qdob_ros.analysis.logs.read import read_log
from qdob_ros.robot.program import Goal


def test_repeated_goal_is_learned_and_its_runs_are_in_the_bag(arm, within):
    arm.launch("record:=true")
    arm.activate()
    arm.run(1.0)
    goals, home = Goals(arm, "qdob_controller"), arm.trace(-0.01).position[-1]
    goal = Goal(home, 1.5, np.array([0.4, 0.3, -0.3, 0.3, -0.3, 0.3]))
    errors = [goals.run(goal, 0.4)[0] for _ in range(8)]
    goals.close()
    arm.end()
    within("error of the best of the last runs, over the first", min(errors[-3:]) / errors[0], 0.25)
    (bag,) = arm.folder.glob("runs/*/bag")
    assert b"move 1, run 8: finished" in next(bag.glob("*.mcap")).read_bytes()
    assert read_log(bag).reference is not None
