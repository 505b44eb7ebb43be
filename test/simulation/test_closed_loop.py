import numpy as np
import pytest

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.simulation.closed_loop import simulate


@pytest.fixture(scope="module")
def config():
    return load_config(shipped_file("paper.yaml"), {"observer": "dob", "qdob.period": 0.5})


@pytest.fixture(scope="module")
def motion(config):
    """A short period, away from the zero pose and with its joints in reverse order."""
    first = np.linspace(0.1, 0.35, 6)
    positions = np.array([first, first + 0.02, first])
    rest = np.zeros((3, 6))
    return Waypoints(config.joints[::-1], np.array([0, 0.25, 0.5]), positions, rest, rest)


def test_run_starts_on_the_first_pose_and_measures_each_period(config, motion):
    run = simulate(config, motion, 6)
    assert run.time == pytest.approx(0.002 * np.arange(1500))
    assert run.position[0] == pytest.approx(motion.positions[0, ::-1], abs=1e-5)
    squares = ((run.reference - run.position) ** 2).reshape(6, -1)
    assert run.cycle_rms == pytest.approx(np.sqrt(squares.mean(axis=1)))
    assert run.steady_rms == pytest.approx(np.sqrt(squares[4:].mean()))
    assert run.steady_rms < 0.01
    assert run.fault is None


def test_lost_states_leave_no_row_and_a_seed_repeats(config, motion):
    first, again, other = (
        simulate(config, motion, 1, jitter=0.3, loss=0.1, seed=seed) for seed in (1, 1, 2)
    )
    assert 200 < len(first.time) < 245
    assert np.array_equal(first.effort, again.effort)
    assert not np.array_equal(first.time, other.time)


def test_hook_pushes_the_arm_and_the_observer_finds_the_push(config):
    def push(time, scene):
        scene.arm.external_effort[0] = 0.5 if time >= 0.5 else 0

    run = simulate(config, None, 3, hook=push)
    assert np.abs(run.disturbance[run.time < 0.5, 0]).max() < 0.05
    assert run.disturbance[-1, 0] == pytest.approx(0.5, abs=0.1)


def test_aftermath_is_the_true_motion_even_while_no_state_comes(config, motion):
    hazards = ["outage:at=0.1", "push:joint=joint1,at=0.2,size=0.2"]
    run = simulate(config, motion, 1, hazards=hazards)
    assert len(run.time) == len(run.true_position) == 50
    assert run.true_position == pytest.approx(run.position, abs=1e-5)
    assert run.aftermath.since == 0.1
    assert run.aftermath.travel[0] > 0.2 and run.aftermath.top_speed[0] > 2
    assert "state_timeout" in run.fault
    assert run.fault_time == pytest.approx(0.1 + config.state_timeout, abs=0.003)


def test_fault_is_the_final_text_of_the_first(config):
    def meddle(time, scene):
        if time == 0.1:
            scene.controller.trip("First.")
        elif time == 0.2:
            scene.controller.torque.fault += " More."
        elif time == 0.3:
            scene.controller.reset()
        elif time == 0.4:
            scene.controller.trip("Second.")

    run = simulate(config, None, 1, hook=meddle)
    assert (run.fault, run.fault_time, run.stop_time) == ("First. More.", 0.1, None)


@pytest.mark.parametrize("obeyed", [False, True])
def test_request_for_the_stop_closes_the_brakes_only_if_that_is_chosen(config, obeyed):
    hazards = ["sign:joint=joint2", "push:joint=joint1,at=0.4,size=1"]
    run = simulate(config, None, 1, hazards=hazards, protective_stop=obeyed)
    assert run.fault_time <= run.stop_time < 0.3
    assert (np.ptp(run.true_position[run.time > 0.35, 0]) < 1e-6) == obeyed


def test_stream_sends_what_lies_ahead_on_every_sample_until_the_stop(config, motion, monkeypatch):
    sent = []
    monkeypatch.setattr(JointController, "follow", lambda _, points: sent.append(points))
    run = simulate(config, motion, 2, stream=True, stop_at=0.7)
    whole = simulate(config, motion, 2).reference
    assert len(sent) == 350
    assert run.reference[:350] == pytest.approx(whole[:350], abs=1e-4)
    ahead = np.rint(sent[300].times / 0.002).astype(int)
    assert sent[300].positions == pytest.approx(whole[300 + ahead], abs=1e-4)
    assert abs(sent[300].velocities[-1]).min() > 0.05


def test_stop_at_ends_the_motion(config, motion):
    run = simulate(config, motion, 2, stop_at=0.1)
    assert np.ptp(run.reference[run.time < 0.1], axis=0).min() > 1e-3
    assert not np.ptp(run.reference[run.time > 0.6], axis=0).any()
    assert run.aftermath.since == 0.1


def test_bad_requests_are_refused_before_the_run(config, motion):
    for cycles in (0, 2.5, 10**9):
        with pytest.raises(ParameterError, match="cycles"):
            simulate(config, motion, cycles)
    with pytest.raises(TrajectoryError, match="elbow"):
        simulate(config, Waypoints(("elbow",), motion.times, motion.positions[:, :1]))


def test_arm_that_carries_its_own_weight_stays_up_with_no_effort(config):
    run = simulate(config.replace({"carries_own_weight": True}), None, 1)
    assert not run.effort.any() and not run.position.any()
