"""A goal that comes again is learned on the real stack. Errors are RMS, in rad."""

import signal

import numpy as np
from support.command import qdob
from support.real_arm import FALLBACK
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
    report = qdob("analyze", bag, "--json", "--out", arm.folder / "report").output
    (move,) = report["moves"]["each"]
    assert move["name"] == "1" and report["tool_rms"]
    np.testing.assert_allclose(move["rms"], errors, rtol=0.1)
    assert read_log(bag).disturbance.values.any()


def test_bag_of_a_stock_controller_says_how_much_of_its_error_repeats(arm, within):
    arm.launch()
    bag, topic = arm.folder / "stock", f"/{FALLBACK}/controller_state"
    words = ["ros2", "bag", "record", "--output", str(bag), "--topics", topic]
    recorder = arm.ros.processes.start("recorder", words)
    arm.ros.spin_until(lambda: "Subscribed to topic" in recorder.output(), "the recorder")
    goals, home = Goals(arm, FALLBACK), arm.trace(-0.01).position[-1]
    arm.run(2.0)
    for wait in (0.4, 0.9, 0.6, 1.1):
        for pose, time in ((home + 0.3, 1.0), (home, 1.5)):
            goals.run(Goal(pose, time), wait)
    goals.close()
    recorder.send_signal(signal.SIGINT)
    arm.ros.spin_until(lambda: recorder.status is not None, "the recorder's end")
    arm.end()
    moves = qdob("analyze", bag, "--json", "--out", arm.folder / "report").output["moves"]
    within("share of the stock controller's error that is new", 1 - moves["repeating_share"], 0.3)
    assert sum(len(move["rms"]) for move in moves["each"]) == 8
    assert sum(len(move["rms"]) for move in moves["each"] if len(move["rms"]) > 1) >= 7
