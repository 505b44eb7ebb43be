"""The switches between our nodes and ros2_control's controllers, on the simulated manager."""

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray
from support.bench import EVERY_LIMIT, LOAD, POSE, cycle

from qdob_ros.control.ownership import Owner
from qdob_ros.nodes.common import manager_link
from qdob_ros.nodes.simulator.manager import BROADCASTER, EFFORT, FALLBACK
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.trajectory.state import State

# The model is 12 % too light, so only the fallback's own effort carries the arm exactly.
HARDWARE = {
    "hardware": True,
    "autostart": False,
    "urdf": STAND_IN_URDF,
    "feedforward.gravity": True,
    "initial_effort": "model",
    "stop_service": "none",
    **EVERY_LIMIT,
}


def start_under_fallback(bench, changes=None, guard=False, announce=True):
    bench.manager.switch([FALLBACK], [EFFORT], strict=True)
    for _ in range(1000):
        bench.next_state()
    bench.serve_manager(announce)
    settings = HARDWARE | (changes or {})
    if guard:
        bench.start_guard(settings)
    controller = bench.start_controller(settings)
    bench.step(35)
    bench.holder_is("fallback", guard)
    return controller


def start_moving(bench, changes=None, **options):
    controller = start_under_fallback(bench, changes, **options)
    assert bench.transition("activate")
    assert bench.send("periodic_trajectory", cycle(period=2.0))
    bench.step(250)
    assert abs(bench.arm.velocity[0]) > 0.5
    return controller


def travel(bench, samples):
    pose, poses = bench.arm.position, []
    for _ in range(samples):
        bench.step()
        poses.append(bench.arm.position)
    return np.abs(np.array(poses) - pose).max()


def let_the_fallback_move_the_arm(bench, offset):
    bench.step()
    for target in np.linspace(bench.manager.target, bench.manager.target + offset, 300):
        bench.manager.target = target
        bench.step()
    bench.step(300)


def test_activation_and_deactivation_make_the_switch_and_the_guard_stays_out(bench):
    start_under_fallback(bench, guard=True)
    assert bench.commands == []
    for _ in range(2):
        assert bench.transition("activate")
        assert bench.manager.active == {BROADCASTER, EFFORT}
        assert travel(bench, 150) < 0.005
        assert bench.transition("deactivate")
        assert bench.manager.active == {BROADCASTER, FALLBACK}
        bench.holder_is("fallback", guard=True)
        assert travel(bench, 400) < 0.05
    assert bench.guard.callbacks.commands.count == 0


def test_commands_go_out_before_the_switch_and_it_is_made_as_soon_as_possible(bench, ros):
    start_under_fallback(bench)
    switch, seen = bench.manager.switch, []

    def watched(*names, strict, asap):
        seen.append((bench.node._control.commands.count, strict, asap))
        return switch(*names, strict=strict, asap=asap)

    bench.manager.switch = watched
    assert bench.transition("activate")
    assert seen == [(1, True, True)]
    assert ros.spin_until(lambda: bench.commands)[0] == pytest.approx(bench.arm.effort, abs=0.01)


def test_zero_that_the_fallback_leaves_is_replaced_without_waiting_for_a_state(bench, ros):
    start_under_fallback(bench)
    assert bench.transition("activate")
    # The first was sent before the switch, and so was dropped.
    assert bench.node._control.commands.count == 2
    ros.spin_until(lambda: len(bench.commands) == 2)
    assert bench.commands[1] == pytest.approx(bench.arm.effort, abs=0.01)


def test_request_for_a_switch_does_not_wait_for_the_next_poll(bench, monkeypatch):
    start_under_fallback(bench)
    link = bench.node._control.handover.manager
    monkeypatch.setattr(manager_link, "_INTERVAL", 1e4)
    link.refresh()
    assert bench.transition("activate")


def test_announcement_before_the_first_list_is_not_taken_for_a_missing_controller(
    bench, ros, monkeypatch
):
    monkeypatch.setattr(manager_link.ManagerLink, "_on_list", lambda *_: None)
    bench.serve_manager()
    bench.start_controller({"autostart": False})
    link = bench.node._control.handover.manager
    ros.spin_until(lambda: link._announced and link._list.future is None, "an announcement")
    assert bench.transition("activate")


def test_refused_switch_leaves_the_fallback_holding_and_the_controller_silent(bench):
    controller = start_under_fallback(bench)
    switch, bench.manager.switch = bench.manager.switch, lambda *_, **__: "The driver says no."
    assert not bench.transition("activate")
    assert bench.says("The driver says no.")["holder"] == "fallback"
    assert controller.state is State.INACTIVE and not bench.step().output.effort
    bench.manager.switch = switch
    assert bench.transition("activate")


@pytest.mark.parametrize("announce", [True, False], ids=["announced", "polled"])
def test_switched_off_in_mid_motion_it_calls_the_fallback_and_reset_takes_the_arm_where_it_is(
    bench, announce
):
    controller = start_moving(bench, announce=announce)
    bench.manager.switch([], [EFFORT], strict=True)
    assert "switched it off" in bench.holder_is("fallback")["fault"]
    assert travel(bench, 100) < 0.05

    let_the_fallback_move_the_arm(bench, np.array([0.5, 0.5, -0.5, 0, 0, 0]))
    assert bench.trigger("reset").success
    assert bench.manager.active == {BROADCASTER, EFFORT}
    assert travel(bench, 200) < 0.005
    assert controller.state is State.HOLDING


def test_driver_that_switches_off_and_on_again_is_not_fought_and_meets_no_old_target(bench):
    controller = start_moving(bench, {"driver_holds_arm": True}, guard=True)
    for joint in bench.arm.joints:
        bench.arm.block(joint)
    bench.manager.switch([], [EFFORT], strict=True)
    bench.holder_is("other", guard=True)
    bench.step(250)
    assert bench.manager.active == {BROADCASTER}
    for joint in bench.arm.joints:
        bench.arm.release(joint)
    bench.manager.switch([EFFORT], [], strict=True)
    bench.holder_is("controller", guard=True)
    assert travel(bench, 200) < 0.02
    assert controller.state is State.FAULT and bench.guard.callbacks.commands.count == 0


def test_user_who_switches_to_another_controller_is_not_fought(bench):
    bench.manager.types["freedrive"] = "some/Controller"
    start_moving(bench, guard=True)
    bench.manager.switch(["freedrive"], [EFFORT], strict=True)
    assert "to freedrive" in bench.holder_is("other", guard=True)["fault"]
    bench.step(5)
    assert "freedrive has the arm" in bench.trigger("reset").message
    assert bench.manager.active == {BROADCASTER, "freedrive"}


def test_switch_by_hand_to_an_inactive_controller_is_caught_by_the_guard(bench, ros):
    start_under_fallback(bench, guard=True)
    gate = bench.guard.callbacks.controller.gate
    ros.spin_until(lambda: bench.step() and gate.stamp_ns > bench.stamp_ns - 50_000_000)
    bench.manager.switch([EFFORT], [FALLBACK], strict=True)
    bench.holder_is("guard", guard=True)
    assert travel(bench, 100) < 0.01
    assert bench.transition("activate")
    assert travel(bench, 100) < 0.005
    bench.holder_is("controller", guard=True)


def test_guard_calls_the_fallback_again_if_someone_switches_that_off(bench, ros):
    start_under_fallback(bench, guard=True)
    bench.manager.switch([], [FALLBACK], strict=True)
    ros.spin_until(lambda: FALLBACK in bench.manager.active, "the fallback")


def test_without_a_fallback_a_driver_that_holds_the_arm_gets_it_at_deactivation(bench):
    bench.serve_manager()
    bench.start_controller(HARDWARE | {"driver_holds_arm": True, "fallback_controller": ""})
    bench.step(35)
    for _ in range(2):
        assert bench.transition("activate")
        assert bench.manager.active == {BROADCASTER, EFFORT}
        assert bench.transition("deactivate")
        assert bench.manager.active == {BROADCASTER}


def test_fallback_is_not_switched_off_before_a_state_has_come(bench):
    bench.manager.switch([FALLBACK], [EFFORT], strict=True)
    bench.serve_manager()
    bench.start_controller({"autostart": False})
    bench.holder_is("fallback")
    assert not bench.transition("activate")
    assert FALLBACK in bench.manager.active
    bench.step()
    assert bench.transition("activate")


def test_reset_before_the_first_activation_takes_nothing(bench):
    start_under_fallback(bench)
    assert bench.trigger("reset").message == "Inactive."
    assert FALLBACK in bench.manager.active and bench.commands == []


def test_controller_that_started_before_ros2_control_waits_for_the_effort_controller(bench):
    bench.manager.switch([FALLBACK], [EFFORT], strict=True)
    controller = bench.start_controller()
    assert bench.send("periodic_trajectory", cycle())
    bench.step(5)
    bench.serve_manager()
    bench.says("Call ~/reset to switch to it")
    let_the_fallback_move_the_arm(bench, np.eye(6)[0] * 0.3)
    assert bench.trigger("reset").success
    assert travel(bench, 100) < 0.005 and controller.state is State.HOLDING


@pytest.mark.parametrize("initial_effort", ["last", ""])
def test_activation_goes_on_from_what_another_node_sent(bench, ros, initial_effort):
    controller = bench.start_controller({"autostart": False, "initial_effort": initial_effort})
    bench.step(3)
    topic = bench.name("effort_controller/commands")
    predecessor = ros.publisher(Float64MultiArray, topic, subscribers=2)
    ros.spin_until(
        lambda: (
            predecessor.publish(Float64MultiArray(data=LOAD.tolist()))
            or controller.torque.load.known
        )
    )
    ros.node.destroy_publisher(predecessor)
    ros.spin_until(lambda: bench.transition("activate"))
    assert bench.step().output.effort == pytest.approx(LOAD)
    assert bench.arm.position == pytest.approx(POSE, abs=1e-3)


def test_at_shutdown_the_arm_is_handed_over_before_any_file_is_written(bench, ros, monkeypatch):
    start_moving(bench)
    owners = []
    for method in ("poll", "save_learned"):
        monkeypatch.setattr(
            bench.node._files, method, lambda **_: owners.append(bench.node._control.handover.owner)
        )
    bench.node.finish(ros.executor)
    assert owners == [Owner.FALLBACK] * 2
