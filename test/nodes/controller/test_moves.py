"""Learned moves over ROS: the topic, the services, `qdob moves`, the bag and a restart."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import SetParametersAtomically
from support.bench import POSE, as_parameters, move
from support.command import qdob

from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.store.file import read_file

LEARNING = {"qdob.learn_moves": True, "qdob.aperiodic_cutoff": 20.0}


def command(bench, *words):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(qdob, "moves", *words)
        bench.ros.spin_until(answer.done, "qdob moves")
    return answer.result()


def set_payload(bench, *parameters, **values):
    parameters = [*parameters, *(each.to_parameter_msg() for each in as_parameters(values))]
    service = bench.own("set_payload")
    return bench.ros.call(SetParametersAtomically, service, parameters=parameters).result


def test_runs_are_announced_listed_frozen_forgotten_and_saved(bench, ros, tmp_path):
    controller = bench.start_controller(LEARNING | {"qdob.warm_start": str(tmp_path / "l.npz")})
    events = ros.collect(DiagnosticArray, bench.own("move"))
    ros.spin_until(lambda: ros.node.count_publishers(bench.own("move")))
    bench.step(3)
    there, back = move(0.1), move(0.1)
    back.points[0].positions, back.points[1].positions = there.points[1].positions, POSE.tolist()
    for trajectory in (there, back, there):
        assert bench.send("joint_trajectory", trajectory)
        bench.step(160)
    bench.step_until(lambda: len(events) == 6)
    last = {pair.key: pair.value for pair in events[-1].status[0].values}
    assert (last["move"], last["run"], last["phase"]) == ("1", "2", "finished")
    assert 0 < float(last["rms_error"]) < 0.05
    duration = np.diff([to_nanoseconds(each.header.stamp) for each in events[-2:]])[0] / 1e9
    assert 0.6 < duration < 0.62

    assert [line.split()[:2] for line in command(bench).output.splitlines()[1:3]] == [
        ["1", "2"],
        ["2", "1"],
    ]
    assert command(bench, "--freeze").status == 0 and controller.store.frozen
    refusal = command(bench, "--forget", "7")
    assert refusal.status == 2 and "no move 7" in refusal.errors
    assert command(bench, "--forget", "2").output == "1 move is forgotten.\n"
    bench.node.finish(ros.executor)
    file = tmp_path / "l.npz"
    ros.spin_until(lambda: file.exists() and len(read_file(file).entries) == 1, "the file")
    assert read_file(file).entries[0].runs == 2


def test_payload_service_changes_the_model_and_the_parameter_or_says_why_not(bench):
    controller = bench.start_controller({"urdf": STAND_IN_URDF})
    bench.step(3)
    before = controller.setup.model.gravity(POSE)
    assert set_payload(bench, mass=0.1, center=[0.0, 0.0, 0.02]).successful
    assert abs(controller.setup.model.gravity(POSE)[1]) > abs(before[1]) + 0.05
    untyped = ParameterMessage(name="mass", value=ParameterValue(double_value=0.5))
    assert "payload.mass" in set_payload(bench, mass=-1.0).reason
    assert "Give `mass`" in set_payload(bench, weight=1.0).reason
    assert not set_payload(bench, untyped).successful
    assert bench.dump()["payload.mass"] == 0.1
