"""`qdob watch` on a running controller, and the view that it keeps."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.command import qdob

from qdob_ros.analysis.live_view import LiveView
from qdob_ros.analysis.logs.decoding import Samples
from qdob_ros.analysis.logs.statuses import Status
from qdob_ros.cli.watch_text import view_text

NODE = "/left/qdob_controller"


def status(node=NODE, is_error=False, message="active", **values):
    return Status(node, 0, is_error, message, {"state": "active", "holder": "controller"} | values)


def samples(first, count, error):
    stamps = 10**7 * np.arange(first, first + count)
    signals = {"error": np.full((count, 2), error), "effort": np.tile([1.0, -1.5], (count, 1))}
    return Samples(("arm", "rail"), np.arange(count), stamps, signals)


def test_view_has_each_joints_error_and_share_and_the_trend_by_period():
    view = LiveView(NODE)
    view.add_status(status(period="1", effort_limits="4, 2", prismatic_joints="rail"), 0.0)
    for batch in range(14):
        view.add_samples(samples(25 * batch, 25, 0.008 / 2 ** (batch // 4)), 0.15 * batch)
    data = view.data(2.7)
    assert data["period_rms"] == pytest.approx([0.008, 0.004, 0.002])
    assert [joint["effort_share"] for joint in data["joints"].values()] == [0.25, 0.75]
    lines = [" ".join(line.split()) for line in view_text(data).splitlines()]
    assert "rail 1.00 mm 1.00 mm 75 % [############### ]" in lines
    assert "8.00 4.00 2.00" in lines


def test_trend_goes_by_move_once_there_are_moves():
    view = LiveView(NODE)
    for move, error in (("1", "0.002"), ("2", "0.003"), ("1", "0.0005")):
        view.add_move(status(move=move, rms_error=error))
    view.add_move(status(move="3", phase="started"))
    assert view.data(0.0)["move_rms"] == {"1": [0.002, 0.0005], "2": [0.003]}
    assert "move 1: 2.00  0.500" in view_text(view.data(0.0))


def test_controller_that_dies_is_not_shown_as_holding_the_arm():
    view = LiveView(NODE)
    view.add_status(status(), 0.0)
    view.add_status(status("/right/qdob_controller"), 9.0)
    assert (view.data(9.0)["state"], view.data(9.0)["holder"]) == (None, None)
    guard = status("/left/qdob_guard", True, "No command came.", state="holding", holder="guard")
    view.add_status(status(), 9.0)
    view.add_status(guard, 9.1)
    text = view_text(view.data(9.2))
    assert "Owner of the arm: guard." in text and "FAULT: No command came." in text


@pytest.mark.parametrize(("state", "now"), [("cycling", 0.2), ("fault", 5.0)])
def test_reset_is_advised_only_for_a_controller_that_can_answer(state, now):
    view = LiveView(NODE)
    guard = status("/left/qdob_guard", True, "No command came.", state="holding", holder="guard")
    view.add_status(status(state=state), 0.0)
    view.add_status(guard, now)
    text = view_text(view.data(now))
    assert "/reset" not in text and "Start it again" in text
    view.add_status(status(state="fault", fault="The guard holds the arm."), now)
    assert f"ros2 service call {NODE}/reset" in view_text(view.data(now))


def watch(bench, *words):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(qdob, "watch", *words)
        bench.step_until(answer.done, most=10**6)
    return answer.result()


def test_running_controller_is_shown_with_its_last_fault(bench):
    controller = bench.start_controller()
    bench.step(3)
    controller.trip("Tried by hand.")
    answer = watch(bench, "--once")
    assert answer.status == 1 and "FAULT: Tried by hand." in answer.output
    assert bench.trigger("reset").success
    answer = watch(bench, "--json")
    data = answer.output
    assert (answer.status, data["state"], data["last_fault"]) == (0, "holding", "Tried by hand.")
    assert list(data["joints"]) == list(controller.config.joints)
    assert all(0 <= joint["effort_share"] < 1 for joint in data["joints"].values())
    assert data["latency_median"] > 0


def test_bad_node_name_is_refused(ros):
    answer = qdob("watch", "--node", "no such name", "--once")
    assert answer.status == 2 and "Check --node" in answer.errors


def test_view_says_that_the_arm_is_paused():
    view = LiveView(NODE)
    view.add_status(status(state="moving", speed_factor="0"), 0.0)
    assert "is moving. The speed factor is 0, a pause." in view_text(view.data(0.0))
