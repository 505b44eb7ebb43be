"""Every hand-over between the controller, the guard and the fallback."""

import os
import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support.bench import EFFORT_LIMIT, JOINTS, LOAD, as_parameters, cycle

from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import ParameterError
from qdob_ros.nodes.guard.node import GuardNode
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.trajectory.state import State

SMOOTH = 0.015 * EFFORT_LIMIT


def start_moving(bench, ros):
    """Return the guard and a controller's process, with the arm in mid-motion."""
    guard = bench.start_guard()
    process = ros.start_node("controller", {"require_guard": True}, file=bench.file())
    ros.spin_until(lambda: "Active" in process.output())
    bench.connect()
    assert bench.send("periodic_trajectory", cycle(period=2.0))
    bench.step(150)
    assert guard.armed and not guard.holding
    return guard, process


def let_the_guard_take_over(bench, guard):
    for _ in range(2000):
        bench.step_without_controller()
        if guard.holding:
            return
    raise AssertionError("the guard never took the arm")


def assert_only_the_guard_commands(bench, ros, guard):
    ros.spin_until(lambda: bench.statuses[bench.name("qdob_controller")]["guard"] == "holding")
    assert not any(bench.step().output.effort for _ in range(20))
    assert guard.holding


def assert_reset_takes_the_arm_back(bench, guard):
    since = len(bench.commands) - 1
    assert bench.trigger("reset").success
    bench.step(100)
    assert not guard.holding and bench.lifecycle() == "active"
    assert np.all(bench.largest_step(since) < SMOOTH)
    bench.status(lambda status: status["state"] == "holding")


def test_ros2_controllers_95_guard_holds_after_kill_and_a_restart_waits_for_reset(bench, ros):
    guard, process = start_moving(bench, ros)
    process.kill()
    pose, since = bench.arm.position.copy(), len(bench.commands) - 1
    let_the_guard_take_over(bench, guard)
    bench.step_without_controller(300)
    assert np.abs(bench.arm.position - pose).max() < 0.1
    assert np.all(bench.largest_step(since) < SMOOTH)
    assert bench.commands[-1][1] == pytest.approx(LOAD[1], abs=0.1)
    status = bench.status(lambda status: status["state"] == "holding", "qdob_guard")
    assert status["level"] == DiagnosticStatus.ERROR

    # Without require_guard, whether it activates first depends on how soon DDS finds the guard.
    restarted = ros.start_node("controller", {"require_guard": True}, file=bench.file())
    bench.statuses[bench.name("qdob_controller")]["guard"] = "unknown"
    bench.connect()
    assert_only_the_guard_commands(bench, ros, guard)
    assert "Active" not in restarted.output() and not bench.transition("activate")
    assert not bench.send("periodic_trajectory", cycle())
    # The killed process stays in this participant's graph, but the new one has never seen it.
    assert_reset_takes_the_arm_back(bench, guard)


@pytest.mark.long
def test_shipped_configuration_holds_the_arm_through_a_kill_and_a_reset(bench, ros):
    # Only the wall clock's timeout goes, as the test steps the arm at its own pace.
    shipped = load_config(shipped_file("yaskawa_microtech.yaml"), {"state_timeout": 0.0})
    file = bench.file(dict(shipped.parameters))
    guard = bench.start_guard(dict(shipped.parameters))
    process = ros.start_node("controller", {"require_guard": True}, file=file)
    ros.spin_until(lambda: "Active" in process.output())
    bench.connect()
    assert bench.send("periodic_trajectory", cycle(period=2.0))
    bench.step(300)
    assert guard.armed and np.abs(bench.arm.velocity).max() > 0.4
    process.kill()
    pose = bench.arm.position.copy()
    let_the_guard_take_over(bench, guard)
    bench.step_without_controller(300)
    assert np.abs(bench.arm.position - pose).max() < 0.1
    assert np.abs(bench.arm.velocity).max() < 0.05

    pose = bench.arm.position.copy()
    ros.start_node("controller", {"require_guard": True}, file=file)
    bench.statuses[bench.name("qdob_controller")]["guard"] = "unknown"
    bench.connect()
    assert_only_the_guard_commands(bench, ros, guard)
    assert bench.trigger("reset").success
    bench.step(100)
    assert not guard.holding and np.abs(bench.arm.position - pose).max() < 0.005


def test_controller_that_wakes_from_sigstop_answers_none_of_its_queued_states(bench, ros):
    announced = ros.collect(JointState, bench.name("qdob_guard/holding"))
    guard, process = start_moving(bench, ros)
    process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, process.pid, os.WSTOPPED)
    let_the_guard_take_over(bench, guard)
    bench.step_without_controller(30)
    since, reported = len(bench.commands), len(bench.reports)
    process.send_signal(signal.SIGCONT)
    assert_only_the_guard_commands(bench, ros, guard)
    assert not any(report.output.effort for report in bench.reports[reported:])
    from_guard = [message.effort.tolist() for message in announced]
    assert all(command in from_guard for command in bench.commands[since:-1])
    assert bench.says("The guard holds the arm")["level"] == DiagnosticStatus.ERROR
    assert_reset_takes_the_arm_back(bench, guard)


def test_deactivation_hands_the_arm_to_the_guard_each_time(bench, ros):
    guard = bench.start_guard()
    controller = bench.start_controller()
    ros.spin_until(lambda: controller.state is State.HOLDING)
    for _ in range(2):
        bench.step(20)
        assert bench.transition("deactivate")
        bench.step_until(lambda: guard.holding)
        assert_only_the_guard_commands(bench, ros, guard)
        assert_reset_takes_the_arm_back(bench, guard)


def test_guard_stays_out_before_the_first_command_and_across_a_gap_in_the_states(bench, ros):
    guard = bench.start_guard()
    bench.start_controller({"autostart": False})
    bench.status(lambda status: status["guard"] == "watching")
    bench.step(50)
    assert bench.commands == []
    assert bench.transition("activate")
    bench.step(10)
    for _ in range(50):
        bench.next_state()
    bench.status(lambda status: status["state"] == "watching", "qdob_guard")
    bench.step(10)
    assert guard.commands.count == 0


def test_first_command_waits_for_a_guard_that_is_found_after_the_activation(bench, ros):
    controller = bench.start_controller()
    late_guard = ros.publisher(JointState, bench.name("qdob_guard/holding"))
    state, holding = bench.next_state(), JointState(name=JOINTS, effort=LOAD.tolist())
    reader = bench.node._loop.reader
    ros.spin_until(lambda: bench.states.publish(state) or reader._sequence > 1, "two states")
    ros.spin_until(lambda: late_guard.publish(holding) or controller.fault, "the fault")
    assert bench.commands == []


def test_commands_that_ros2_control_would_drop_count_as_none(bench, ros):
    guard = bench.start_guard()
    broken = ros.publisher(
        Float64MultiArray, bench.name("effort_controller/commands"), subscribers=2
    )
    ros.spin_until(lambda: broken.publish(Float64MultiArray(data=LOAD.tolist())) or guard.armed)

    def send_nan():
        broken.publish(Float64MultiArray(data=[float("nan")] * 6))
        bench.step_without_controller()
        return guard.holding

    ros.spin_until(send_nan, "the guard")
    assert guard.commands.last == pytest.approx(LOAD, abs=0.02)


def test_controller_catches_the_arm_if_the_guard_dies_while_it_holds(bench, ros):
    guard = ros.start_node("guard", {"config": str(bench.file())})
    controller = bench.start_controller({"require_guard": True})
    ros.spin_until(lambda: controller.state is State.HOLDING)
    bench.step_until(
        lambda: bench.statuses.get(bench.name("qdob_guard"), {}).get("state") == "watching"
    )
    # A hang: the test takes the lock that the loop needs.
    with bench.node._loop.lock:
        count = len(bench.commands)
        ros.executor.remove_node(bench.node)
        ros.spin_until(lambda: bench.step_without_controller() or len(bench.commands) > count + 5)
    ros.add(bench.node)
    bench.says("The guard holds the arm")
    guard.kill()
    ros.spin_until(lambda: controller.state is State.FAULT)
    assert bench.step().output.effort[1] == pytest.approx(LOAD[1], abs=0.1)
    assert "the guard is not up" in bench.trigger("reset").message


def test_without_states_or_commands_the_guard_keeps_the_load_and_calls_the_fallback(bench, ros):
    bench.serve_manager()
    guard = bench.start_guard({"state_timeout": 1.0})
    controller = bench.start_controller({"fallback_controller": ""})
    ros.spin_until(lambda: controller.state is State.HOLDING)
    bench.step_until(lambda: guard.armed)
    assert bench.transition("deactivate")
    ros.spin_until(lambda: "fallback_controller" in bench.manager.active, "the fallback")
    assert guard.commands.count and guard.commands.last == pytest.approx(LOAD, abs=0.02)


def test_ctrl_c_to_both_ends_with_the_fallback_holding_and_the_guard_last(bench, ros):
    bench.serve_manager()
    guard = ros.start_node("guard", {"config": str(bench.file()), "handover_timeout": 120})
    controller = ros.start_node("controller", {"require_guard": True}, file=bench.file())
    ros.spin_until(lambda: "Active" in controller.output())
    bench.connect()
    bench.step_until(
        lambda: bench.statuses.get(bench.name("qdob_guard"), {}).get("state") == "watching"
    )
    guard.send_signal(signal.SIGINT)
    bench.step(50)
    assert guard.status is None and "effort_controller" in bench.manager.active
    controller.send_signal(signal.SIGINT)
    ros.spin_until(lambda: controller.status == 0)
    ros.spin_until(lambda: bench.step_without_controller(10) or guard.status is not None)
    assert guard.status == 0
    assert bench.manager.active == {"joint_state_broadcaster", "fallback_controller"}


@pytest.mark.parametrize("fallback", ["missing_controller", ""])
def test_guard_ends_with_an_error_if_no_fallback_takes_the_arm(bench, ros, fallback):
    bench.serve_manager()
    guard = bench.start_guard({"fallback_controller": fallback}, handover_timeout=0.3)
    controller = bench.start_controller({"fallback_controller": fallback})
    ros.spin_until(lambda: controller.state is State.HOLDING)
    bench.step(150)
    assert bench.transition("deactivate")
    bench.step_until(lambda: guard.holding)
    assert bench.guard.finish(ros.executor) == 1
    assert "effort_controller" in bench.manager.active
    assert guard.commands.last == pytest.approx(LOAD, abs=0.02)


def test_guard_without_a_config_says_so(ros):
    with pytest.raises(ParameterError, match="config is missing"):
        GuardNode(parameter_overrides=as_parameters({}))
