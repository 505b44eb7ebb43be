import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest
import yaml

from qdob_ros.bringup.simulation import plan_simulation
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import QdobError
from qdob_ros.parameters.shipped import shipped_file


@pytest.fixture
def plan(tmp_path):
    return lambda **arguments: plan_simulation({"output": str(tmp_path)} | arguments)


def by_name(plan):
    return {step.name: step for step in plan.steps}


def test_arguments_reach_the_nodes_in_their_types(plan):
    steps = by_name(plan(lockstep="true", jitter="0.3", delay="1", observer="dob"))
    assert set(steps) == {"simulator", "controller", "motion", "logger", "robot_state_publisher"}
    simulator = steps["simulator"].parameters[0]
    assert (simulator["lockstep"], simulator["jitter"], simulator["delay"]) == (True, 0.3, 1)
    assert simulator["motion"] == steps["motion"].parameters[0]["motion"]
    config = load_config(steps["controller"].parameters[0])
    assert (config.observer, config["state_timeout"]) == ("dob", 0)


def test_simulation_keeps_what_it_learns_apart_from_the_real_arms_file(plan, tmp_path):
    file = tmp_path / "arm.yaml"
    shipped = shipped_file("yaskawa_microtech.yaml").read_text()
    file.write_text(shipped + "    qdob.warm_start: ~/learned.npz\n")
    config = load_config(by_name(plan(config=str(file)))["controller"].parameters[0])
    assert config["qdob.warm_start"] == "~/simulated.learned.npz"


def test_flexible_plant_brings_its_own_files_and_hazards_are_passed_on(plan):
    steps = by_name(plan(plant="flexible:resonance=20", hazards="sign brakes:at=5"))
    simulator = steps["simulator"].parameters[0]
    assert simulator["plant"] == "flexible:resonance=20"
    assert simulator["hazards"] == "sign brakes:at=5"
    assert simulator["motion"].endswith("motions/flexible_joint.yaml")
    assert load_config(steps["controller"].parameters[0]).sample_time == 0.001


def test_stop_of_a_simulation_is_the_simulators_and_never_the_real_arms(plan, tmp_path):
    def stop_service(**arguments):
        controller = by_name(plan(namespace="left", **arguments))["controller"]
        return load_config(controller.parameters[0]).stop_service

    file = tmp_path / "arm.yaml"
    shipped = shipped_file("yaskawa_microtech.yaml").read_text()
    file.write_text(shipped + "    stop_service: /real_arm/stop\n")
    assert not stop_service()
    assert stop_service(protective_stop="true") == "/left/qdob_simulator/protective_stop"
    assert stop_service(config=str(file)) == "/left/qdob_simulator/protective_stop"
    file.write_text(shipped + "    stop_service: none\n")
    assert stop_service(config=str(file)) == "none"


def test_description_has_shapes_and_fixes_the_joints_that_are_not_simulated(plan, tmp_path):
    file, joints = tmp_path / "arm.yaml", ["joint1", "joint2"]
    gains = {f"gains.{name}.{gain}": 0.1 for name in joints for gain in ("kp", "kd", "inertia")}
    limits = {f"limits.{name}.effort": 1 for name in joints}
    given = {"joints": joints, "sample_time": 0.002, "qdob.period": 4, **gains, **limits}
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
    step = by_name(plan(config=str(file)))["robot_state_publisher"]
    robot = ET.fromstring(step.parameters[0]["robot_description"])
    assert [x.get("name") for x in robot.iter("joint") if x.get("type") != "fixed"] == joints
    assert len(robot.findall("link/visual")) == 7 and not step.required


def test_controllers_of_a_real_arm_take_the_simulators_names(plan, tmp_path):
    file = tmp_path / "arm.yaml"
    names = "    effort_controller: torques\n    fallback_controller: holder\n"
    file.write_text(shipped_file("yaskawa_microtech.yaml").read_text() + names)
    config = load_config(by_name(plan(config=str(file)))["controller"].parameters[0])
    assert config.effort_controller == "effort_controller"
    assert config.fallback_controller == "fallback_controller"


def test_launch_is_planned_without_mujoco():
    code = "import sys, qdob_ros.bringup.simulation; sys.exit('mujoco' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_process_gets_one_blas_thread(plan):
    assert plan().variables["OPENBLAS_NUM_THREADS"] == plan().variables["OMP_NUM_THREADS"] == "1"


def test_each_run_gets_a_folder_of_its_own(plan):
    assert plan().folder != plan().folder


@pytest.mark.parametrize(("distribution", "has_flag"), [("humble", False), ("kilted", True)])
def test_rosbag2_records_the_arms_own_topics(plan, monkeypatch, tmp_path, distribution, has_flag):
    (tmp_path / "ros2").touch(mode=0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", distribution)
    assert "recorder" not in by_name(plan())
    steps = by_name(plan(record="true", namespace="left"))
    words = set(steps["recorder"].arguments)
    assert {"/left/joint_states", "/left/effort_controller/commands", "/parameter_events"} <= words
    assert ("--topics" in words) == has_flag
    assert not steps["recorder"].required
    assert not steps["logger"].parameters[0]["record"]


def test_logger_records_where_there_is_no_rosbag2(plan, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert by_name(plan(record="true"))["logger"].parameters[0]["record"]


@pytest.mark.parametrize("name", ["observer", "delay", "config", "plant", "hazards"])
def test_bad_argument_is_named(plan, name):
    with pytest.raises(QdobError, match="nonsense"):
        plan(**{name: "nonsense"})
