"""Parameters that change while the arm moves."""

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, SetParameters
from support.bench import as_parameters, cycle

from qdob_ros.control.parameter_file import load_config
from qdob_ros.trajectory.state import State


def test_gains_and_observer_change_in_motion_without_a_torque_step(bench):
    controller = bench.start_controller()
    bench.arm.external_effort[0] = 0.2
    assert bench.send("periodic_trajectory", cycle())
    bench.step(150)
    step = (9.0 - controller.config.gains.kp[0]) * abs(controller.error[0])
    for changes in (
        {"gains.joint1.kp": 9.0, "gains.joint1.kd": 0.5},
        {"qdob.harmonic_cutoff": 30.0, "qdob.compensate": False},
        {"observer": "dob"},
    ):
        assert bench.set(changes).successful
        bench.step(10)
        assert {name: controller.config[name] for name in changes} == changes
    assert controller.state is State.CYCLING
    assert np.all(bench.largest_step(149) < 0.25 * step)


def test_rclpy_1672_integers_and_numeric_strings_are_taken_for_doubles(bench):
    controller = bench.start_controller({"gains.joint6.inertia": "1e-4", "qdob.period": 4})
    assert bench.set({"gains.joint1.kp": 4, "gains.joint4.inertia": "4e-4"}).successful
    assert (controller.config.gains.kp[0], controller.config.gains.inertia[3]) == (4.0, 4e-4)
    shown = bench.dump()
    names = ("gains.joint1.kp", "gains.joint4.inertia", "gains.joint6.inertia", "qdob.period")
    assert [repr(shown[name]) for name in names] == ["4.0", "0.0004", "0.0001", "4.0"]


def test_refused_change_gives_the_reason_and_changes_nothing(bench):
    controller = bench.start_controller({"verify_stability": True})
    bench.step()
    config, shown = controller.config, bench.dump()
    for changes, words in (
        ({"gains.joint4.kd": 1.0}, "joint4"),
        ({"qdob.separation_frequency": 2.0}, "0.4292"),
        ({"gains.joint2.kp": float("nan")}, "gains.joint2.kp is nan"),
        ({"gains.joint2.kp": None}, "gains.joint2.kp is empty"),
        ({"observer": "kalman"}, "one of qdob, dob, none"),
        ({"sample_time": 0.001}, "cannot change while running"),
        ({"gains.joint2.kq": 1.0}, "Did you mean gains.joint2.kp"),
    ):
        result = bench.set({"gains.joint1.kp": 3.5, **changes})
        assert not result.successful and words in result.reason
    assert controller.config is config
    assert bench.dump() == shown


def test_warning_about_a_value_reaches_the_diagnostics(bench):
    bench.start_controller()
    assert bench.set({"qdob.harmonic_cutoff": 120.0}).successful
    assert "harmonic_cutoff" in bench.status(lambda status: status["last_warning"])["message"]


def test_dump_after_a_change_of_period_loads_as_a_file_and_into_the_node(bench, ros, tmp_path):
    controller = bench.start_controller({"qdob.follow_period": True})
    separation = controller.config["qdob.separation_frequency"]
    assert bench.set({"qdob.period": 5.0}).successful
    assert bench.dump()["qdob.separation_frequency"] == pytest.approx(separation * 4 / 5)
    bench.step()
    assert bench.send("periodic_trajectory", cycle(period=8.0))
    shown = bench.dump()
    assert shown["qdob.period"] == 8.0
    assert shown["qdob.separation_frequency"] == pytest.approx(separation / 2)

    file = tmp_path / "dump.yaml"
    file.write_text(yaml.safe_dump({"/qdob_controller": {"ros__parameters": shown}}))
    assert load_config(file).differences(controller.config) == []
    one_by_one = [parameter.to_parameter_msg() for parameter in as_parameters(shown)]
    answer = ros.call(SetParameters, bench.own("set_parameters"), parameters=one_by_one)
    refused = [name for name, it in zip(shown, answer.results, strict=True) if not it.successful]
    assert set(refused) <= {"start_type_description_service"}

    restarted = ros.start_node("controller", file=file)
    ros.spin_until(lambda: "publisher of commands" in restarted.output(), "a start from the dump")


def test_parameters_describe_themselves(bench, ros):
    bench.start_controller()
    names = ["gains.joint1.kp", "sample_time"]
    gain, fixed = ros.call(
        DescribeParameters, bench.own("describe_parameters"), names=names
    ).descriptors
    assert "proportional" in gain.description and "N·m/rad" in gain.additional_constraints
    assert "fixed while running" in fixed.additional_constraints
