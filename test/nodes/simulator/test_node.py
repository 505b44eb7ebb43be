import numpy as np
import pytest
import rclpy
from control_msgs.msg import JointTrajectoryControllerState
from controller_manager_msgs.srv import ListControllers, SwitchController
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qdob_ros.errors import ParameterError
from qdob_ros.names import COMMANDS, CONTROLLER, CONTROLLER_STATE
from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.nodes.simulator.node import SimulatorNode
from qdob_ros.nodes.simulator.rehearsal import HazardParameter
from qdob_ros.robot.urdf import STAND_IN_JOINTS
from qdob_ros.simulation.flexible import FlexibleJoint
from qdob_ros.simulation.rig import START_NS, Rig


def make_simulator(**values):
    overrides = [Parameter(name, value=value) for name, value in values.items()]
    return SimulatorNode(parameter_overrides=overrides)


def stamps(states):
    return [to_nanoseconds(state.header.stamp) for state in states]


def test_brakes_stay_on_while_states_go_on_until_the_first_command(ros):
    states = ros.collect(JointState, "joint_states")
    ros.add(make_simulator(real_time_factor=0.5))
    ros.spin_until(lambda: len(states) > 30)
    assert set(np.diff(stamps(states))) == {2_000_000}
    assert not np.any([state.position for state in states])
    commands = ros.publisher(Float64MultiArray, COMMANDS)
    ros.spin_until(
        lambda: (
            commands.publish(Float64MultiArray(data=[0.0] * 6)) or states[-1].position[1] > 0.01
        ),
        "the shoulder to sag",
    )


def test_lockstep_starts_in_the_end_for_a_controller_that_only_listens(ros, monkeypatch):
    monkeypatch.setattr("qdob_ros.nodes.simulator.lockstep._CONNECT_TIMEOUT", 0.1)
    states = ros.collect(JointState, "joint_states")
    ros.add(make_simulator(lockstep=True))
    assert stamps(ros.spin_until(lambda: states))[0] == START_NS


@pytest.mark.parametrize("last", ["states", "commands", "reports"])
def test_lockstep_keeps_its_first_state_until_it_has_found_the_whole_controller(ros, last):
    simulator = ros.add(make_simulator(lockstep=True))
    ros.add(rclpy.create_node("qdob_guard")).create_publisher(Float64MultiArray, COMMANDS, 1)
    controller, states = ros.add(rclpy.create_node(CONTROLLER)), []
    endpoints = {
        "states": lambda: controller.create_subscription(
            JointState, "joint_states", states.append, 10
        ),
        "commands": lambda: controller.create_publisher(Float64MultiArray, COMMANDS, 1),
        "reports": lambda: controller.create_publisher(
            JointTrajectoryControllerState, CONTROLLER_STATE, 1
        ),
    }
    create_last = endpoints.pop(last)
    for create in endpoints.values():
        create()
    # This timer shares the simulator's executor, so the simulator has had as many turns.
    turns = []
    ros.node.create_timer(0.002, lambda: turns.append(None))
    ros.spin_until(lambda: len(turns) > 50)
    assert not simulator.started
    create_last()
    ros.spin_until(lambda: states)
    assert stamps(states)[0] == START_NS


def test_lockstep_repeats_a_state_until_it_is_answered(ros):
    states = ros.collect(JointState, "joint_states")
    simulator = ros.add(make_simulator(lockstep=True))
    commands = ros.publisher(Float64MultiArray, COMMANDS)

    def repeated():
        ros.spin_until(lambda: len(states) > 1 and len(set(stamps(states[-2:]))) == 1)
        stamp = stamps(states)[-1]
        states.clear()
        return stamp

    # Until the first command has come, time passes by itself.
    ros.spin_until(lambda: states)
    commands.publish(Float64MultiArray(data=[0.0] * 6))
    first = repeated()
    commands.publish(Float64MultiArray(data=[0.0] * 6))
    ros.spin_until(lambda: states and stamps(states)[-1] != first)
    assert repeated() == first + simulator.rig.sample_time_ns


def test_real_time_measures_the_delay_of_a_controller_that_answers_late(ros):
    simulator = ros.add(make_simulator(real_time_factor=0.3, delay=1))
    commands = ros.publisher(Float64MultiArray, COMMANDS)
    reports = ros.publisher(JointTrajectoryControllerState, CONTROLLER_STATE)
    states = []

    def answer_three_states_late(state):
        states.append(state)
        if len(states) > 3:
            report = JointTrajectoryControllerState(header=states[-4].header)
            report.output.effort = [1e-6 * len(states)] * 6
            commands.publish(Float64MultiArray(data=report.output.effort))
            reports.publish(report)

    ros.node.create_subscription(JointState, "joint_states", answer_three_states_late, 1)
    ros.spin_until(lambda: simulator.pace.delays.total() >= 3)
    # A loaded machine only adds to it.
    assert min(simulator.pace.delays) >= 4
    assert f"Loop delay in samples: {min(simulator.pace.delays)} in" in simulator.summary()


def test_controllers_are_listed_and_switched_as_by_controller_manager(ros):
    order = list(reversed(STAND_IN_JOINTS))
    ros.add(make_simulator(active_controller="none", joints=order, real_time_factor=0.05))

    def effort_controller():
        listed = ros.call(ListControllers, "controller_manager/list_controllers").controller
        return next(entry for entry in listed if entry.name == "effort_controller")

    def activate(name):
        service = "controller_manager/switch_controller"
        return ros.call(SwitchController, service, activate_controllers=[name], strictness=2).ok

    assert effort_controller().state == "inactive"
    assert activate("effort_controller")
    assert not activate("fallback_controller")
    assert effort_controller().state == "active"
    assert effort_controller().claimed_interfaces == [f"{joint}/effort" for joint in order]
    answer = ros.call(GetParameters, "effort_controller/get_parameters", names=["joints"])
    assert answer.values[0].string_array_value == order


def test_fallback_reports_its_reference_feedback_and_effort(ros):
    states = ros.collect(JointState, "joint_states")
    reports = ros.collect(JointTrajectoryControllerState, "fallback_controller/controller_state")
    ros.add(make_simulator(active_controller="fallback_controller", real_time_factor=0.2))
    report = ros.spin_until(lambda: len(reports) > 10 and reports[-1])
    state = ros.spin_until(lambda: [s for s in states if s.header.stamp == report.header.stamp])[0]
    assert report.feedback.positions == state.position
    assert list(report.reference.positions) == [0.0] * 6
    assert report.error.positions[1] == -state.position[1] < 0
    assert report.output.effort[1] < 0


def set_parameter(ros, name, value):
    wanted = [Parameter(name, value=value).to_parameter_msg()]
    return ros.call(SetParameters, "qdob_simulator/set_parameters", parameters=wanted).results[0]


def test_hazards_count_from_the_first_command_unless_they_are_always_there(ros):
    states = ros.collect(JointState, "joint_states")
    ros.add(make_simulator(plant="flexible", hazards="sign outage:at=0.02,for=0.05"))
    commands = ros.publisher(Float64MultiArray, COMMANDS)
    ros.spin_until(lambda: len(states) > 100)
    assert set(np.diff(stamps(states))) == {1_000_000}
    ros.spin_until(
        lambda: commands.publish(Float64MultiArray(data=[20.0])) or states[-1].position[0] < -0.1
    )
    times = np.array(stamps(states))
    driven = next(index for index, state in enumerate(states) if state.effort[0] > 1)
    gap = np.argmax(np.diff(times))
    assert np.diff(times)[gap] == 51_000_000
    assert gap - driven == 17  # The first command shows two states after the one that it answers.


def test_hazards_are_set_off_and_ended_through_the_parameter(ros):
    simulator = ros.add(make_simulator(active_controller="fallback_controller"))
    arm = simulator.rig.arm
    assert set_parameter(ros, "hazards", "push:joint=joint1,size=0.25").successful
    ros.spin_until(lambda: arm.external_effort[0] == 0.25)
    refusal = set_parameter(ros, "hazards", "sign:joint=elbow")
    assert not refusal.successful and "only joint1" in refusal.reason
    assert arm.external_effort[0] == 0.25
    assert set_parameter(ros, "hazards", "").successful
    assert arm.external_effort[0] == 0
    refusal = set_parameter(ros, "active_controller", "none")
    assert not refusal.successful and "only at the start" in refusal.reason


def test_hazard_that_stays_in_the_parameter_goes_on_and_one_that_is_over_comes_again(ros):
    node, rig = rclpy.create_node("holder"), Rig(FlexibleJoint(), 0.001)
    HazardParameter(ros.add(node), rig, "").start()

    def lost_states(text):
        assert node.set_parameters([Parameter("hazards", value=text)])[0].successful
        return sum(rig.sample().lost for _ in range(10))

    outage = "outage:for=0.015"
    assert [lost_states(text) for text in (outage, f"sign {outage}", outage)] == [10, 5, 10]


def test_lockstep_goes_through_an_endless_outage_and_stays_responsive(ros):
    simulator = ros.add(make_simulator(lockstep=True, hazards="outage"))
    ros.node.create_publisher(Float64MultiArray, COMMANDS, 1)
    ros.spin_until(lambda: simulator.rig.time > 0.05)
    states = ros.collect(JointState, "joint_states")
    assert set_parameter(ros, "hazards", "").successful
    ros.spin_until(lambda: states)


def test_protective_stop_holds_a_falling_arm_until_it_is_released(ros):
    states = ros.collect(JointState, "joint_states")
    ros.add(make_simulator(real_time_factor=0.5))
    commands = ros.publisher(Float64MultiArray, COMMANDS)
    assert ros.call(Trigger, "qdob_simulator/protective_stop").success
    states.clear()
    ros.spin_until(lambda: commands.publish(Float64MultiArray(data=[0.01] * 6)) or len(states) > 50)
    assert states[-1].effort[1] == pytest.approx(0.01)
    assert not np.any([state.position for state in states])
    assert ros.call(Trigger, "qdob_simulator/release_stop").success
    ros.spin_until(lambda: states[-1].position[1] > 0.01)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"jiter": 0.3}, "Did you mean jitter"),
        ({"hazards": "sign brake"}, "no hazard 'brake'"),
        ({"loss": 2}, "loss is 2, but must be"),
        ({"delay": 1.5}, "delay is 1.5, but must be a whole number"),
    ],
)
def test_bad_parameter_stops_the_start_and_is_named(ros, values, reason):
    with pytest.raises(ParameterError, match=reason):
        make_simulator(**values)
