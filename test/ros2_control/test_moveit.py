"""Goals come from the real move_group and Servo, with the files of examples/moveit."""

import numpy as np
import pytest
from control_msgs.msg import JointJog, SpeedScalingFactor
from support import real_stack
from support.command import qdob
from support.geared_ur5 import BENT, JOINTS, UR5, ur5_config
from support.real_arm import FALLBACK, write_geared_arm
from support.real_moveit import CONTROL_FAILED, PACKAGES, SUCCESS, TIMED_OUT, MoveIt

from qdob_ros.control.parameter_file import dump_config

FAR = BENT + np.array([0.9, -0.3, 0.2, 0.5, 0.4, -0.8])


@pytest.fixture
def start(arm):
    """Return a function that launches the arm and MoveIt. It skips if `more` packages lack."""
    started = []

    def launch(*more, **options):
        if missing := real_stack.missing_packages((*PACKAGES, *more)):
            pytest.skip(f"This needs MoveIt. Missing: {', '.join(missing)}.")
        write_geared_arm(arm.folder, UR5, JOINTS, BENT)
        files = arm.folder / "init"
        qdob(
            "init",
            UR5,
            "--drive",
            "geared",
            "--gravity",
            "ours",
            "--sample-time",
            0.002,
            "--out",
            files,
        )
        (files / "controllers.yaml").replace(arm.folder / "controllers.yaml")
        ours = {"urdf": str(arm.folder / "arm.urdf"), "stop_service": "none"}
        rates = {f"limits.{joint}.effort_rate": 15_000.0 for joint in JOINTS}
        (arm.folder / "arm.yaml").write_text(dump_config(ur5_config(ours | rates)))
        arm.launch("record:=true")
        started.append(MoveIt(arm, UR5, JOINTS, "qdob_controller", **options))
        arm.activate()
        return started[0]

    yield launch
    for moveit in started:
        moveit.close()


def pose(arm):
    return arm.trace(-0.01).position[-1]


def wait_for_travel(arm, travel):
    begin = pose(arm)
    arm.ros.spin_until(lambda: np.abs(pose(arm) - begin).max() > travel, "the arm to move")


def off_the_line(trace, begin, end):
    way = (end - begin) / np.linalg.norm(end - begin)
    gaps = trace.position - begin
    return np.abs(gaps - np.outer(gaps @ way, way)).max()


def slider(arm):
    publisher = arm.ros.publisher(SpeedScalingFactor, "/qdob_controller/speed_scaling_input", 1)
    return lambda factor: publisher.publish(SpeedScalingFactor(factor=factor))


def test_plans_a_stop_a_new_plan_and_a_pause(arm, start, within):
    moveit, random = start(), np.random.default_rng(1)
    for scaling in (1.0, 0.3, 0.6, 1.0):
        code, error, _ = moveit.run(BENT + random.uniform(-0.6, 0.6, 6), scaling)
        assert code == SUCCESS, arm.fresh_status()["last_warning"]
        within(f"error at a scaling of {scaling}, rad RMS", error, 1e-3)
    assert moveit.run(BENT, 1.0)[0] == SUCCESS

    result = moveit.send(FAR, 0.5)
    wait_for_travel(arm, 0.2)
    stop = arm.during(moveit.stop)
    assert moveit.code(result) == CONTROL_FAILED and arm.status(state="holding")
    within("travel after a stop", stop.travel, 0.15)
    within("distance from the path in a stop", off_the_line(stop, BENT, FAR), 0.002)

    result = moveit.send(FAR, 0.5)
    wait_for_travel(arm, 0.1)
    moveit.stop()
    assert moveit.code(result) == CONTROL_FAILED and moveit.run(BENT, 1.0)[0] == SUCCESS

    set_speed, result = slider(arm), moveit.send(FAR, 0.5)
    wait_for_travel(arm, 0.1)
    pause = arm.during(lambda: set_speed(0.0), then=4.0)
    assert not result.done() and arm.fresh_status()["speed_factor"] == "0"
    within("distance from the path in a pause", off_the_line(pause, BENT, FAR), 0.002)
    within("travel while paused", arm.trace(-3.0).travel, 0.002)
    set_speed(1.0)
    assert moveit.code(result) == SUCCESS and np.abs(pose(arm) - FAR).max() < 0.002
    assert not arm.fresh_status()["last_fault"] and not arm.status()["last_warning"].startswith("M")
    arm.end()
    (bag,) = arm.folder.glob("runs/*/bag")
    report = qdob("analyze", bag, "--json", "--out", arm.folder / "report").output
    assert report["moves"]["each"][-1]["name"].endswith("with changes of speed")


def test_moveit_as_it_comes_ends_a_paused_goal_and_the_arm_stays(arm, start):
    moveit = start(change=lambda values: values.pop("trajectory_execution"))
    set_speed, result = slider(arm), moveit.send(FAR, 0.5)
    wait_for_travel(arm, 0.1)
    set_speed(0.0)
    assert moveit.code(result) == TIMED_OUT
    assert arm.during(lambda: set_speed(1.0)).travel < 0.002


def test_moveit_that_asks_ros2_control_is_warned_of(arm, start):
    manager = {"moveit_controller_manager": "moveit_ros_control_interface/Ros2ControlManager"}
    moveit = start("moveit_ros_control_interface", change=lambda values: values.update(manager))
    assert moveit.code(moveit.send(FAR, 0.5)) != SUCCESS
    arm.status(lambda status: f"MoveIt is connected to {FALLBACK}" in status["message"])
    assert np.abs(pose(arm) - BENT).max() < 0.1


def test_servo_jogs_a_joint(arm, start, within):
    start("moveit_servo", servo=True)
    from moveit_msgs.srv import ServoCommandType

    ros, jog = arm.ros, JointJog(joint_names=[JOINTS[0]], velocities=[0.3])
    assert ros.call(ServoCommandType, "/servo_node/switch_command_type", command_type=0).success
    publisher, begin = ros.publisher(JointJog, "/servo_node/delta_joint_cmds", 1), pose(arm)
    for _ in range(80):
        jog.header.stamp = ros.node.get_clock().now().to_msg()
        publisher.publish(jog)
        arm.run(0.02)
    speeds = arm.trace(-0.5).velocity[:, 0]
    status = arm.status(state="holding")
    assert speeds.mean() > 0.15  # Servo's own filter takes the rest.
    within("ripple of the speed, rad/s RMS", speeds.std(), 0.02)
    within("drift of the other joints", np.abs(pose(arm) - begin)[1:].max(), 0.005)
    assert not status["last_fault"] and status["refused_trajectories"] == "0"
