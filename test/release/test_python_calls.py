"""The public Python calls, by their argument names, on the release's files."""

import inspect

import numpy as np
import pytest

from qdob_ros import ParameterError, Qdob, QdobParameters
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.analysis.run_analysis import analyze
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, JOINT_ANGLE_MOTION, load_motion
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.closed_loop import simulate

pytestmark = pytest.mark.usefixtures("files")

STICKING = 0.05
SAMPLE_NS = 4_000_000
CONTROLLER_METHODS = ("activate", "step", "follow", "repeat", "stop", "reset", "trip")
CALLS = {
    call.__qualname__: call
    for call in (
        *(Qdob, Qdob.step, Qdob.applied, QdobParameters),
        *(JointController, *(getattr(JointController, name) for name in CONTROLLER_METHODS)),
        *(Waypoints, load_config, load_motion, RobotModel, RobotModel.pose, RobotModel.gravity),
        *(simulate, read_log, analyze),
    )
}


def arguments(call):
    """Return each argument's default, and its position unless it is by keyword only."""
    found = {}
    for position, (name, argument) in enumerate(inspect.signature(call).parameters.items()):
        found[name] = {"default": argument.default}
        if argument.default is argument.empty:
            found[name] = {}
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            found[name]["position"] = position
    return found


def test_calls_keep_their_arguments_and_require_no_new_one(as_released, released):
    present = {name: arguments(call) for name, call in CALLS.items()}
    as_released(present)
    for name, given in present.items():
        assert all("default" in given[new] for new in given.keys() - released[name].keys()), name


@pytest.mark.parametrize("name", ["minimal_parameters.yaml", "parameters.yaml"])
def test_parameter_file_gives_its_values_and_the_defaults(name, as_released, released):
    config = load_config(path=name)
    as_released({key: config[key] for key in released})
    assert list(config.joints) == released["joints"]


def test_bad_parameter_raises_the_public_error():
    with pytest.raises(ParameterError, match="loop_delay"):
        load_config("parameters.yaml", overrides={"loop_delay": -1})
    with pytest.raises(ParameterError, match="period"):
        QdobParameters(period=-1.0, sample_time=0.002, inertia=0.03)


@pytest.mark.parametrize(
    ("path", "joints"),
    [
        ("motion.yaml", slice(1, 3)),
        ("motion_by_points.yaml", slice(3)),
        ("motion_of_tool.yaml", slice(6)),
        (JOINT_ANGLE_MOTION, slice(6)),
        (END_EFFECTOR_MOTION, slice(6)),
    ],
    ids=["harmonics", "points", "tool", "shipped angles", "shipped tool"],
)
def test_motion_file_gives_its_path(path, joints, as_released):
    model = RobotModel(urdf=STAND_IN_URDF, joints=STAND_IN_JOINTS[joints])
    motion = load_motion(path=path, joints=model.joints, model=model)
    times = motion.times[-1] * np.array([0.1, 0.45, 0.8])
    result = {"period": motion.times[-1]}
    for name in ("positions", "velocities", "accelerations"):
        result[name] = [np.interp(times, motion.times, row) for row in getattr(motion, name).T]
    # The points may be spaced in another way, and here are straight lines between them.
    as_released(result, rel=1e-3)


def test_model_gives_pose_and_gravity(as_released):
    model, position = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS), np.linspace(-0.3, 0.4, 6)
    as_released({"pose": model.pose(position), "gravity": model.gravity(position)})


@pytest.mark.parametrize(
    "plant", [{"inertia": 0.03}, {"nominal_model": ([1.0], [0.03, 0.1, 0.0])}], ids=min
)
def test_observer_gives_its_efforts(plant, as_released):
    qdob = Qdob(QdobParameters(period=1.0, sample_time=0.004, **plant))
    steps = []
    for sample in range(600):
        elapsed = 0.008 if sample == 100 else None
        effort = qdob.step(outer_effort=0.1, position=0.1 * np.sin(sample / 30), elapsed=elapsed)
        qdob.applied(effort=min(effort, 0.2))
        steps.append((effort, qdob.disturbance))
    as_released(steps[49::50])


class OwnSimulator:
    """The model with a load that it does not know, and no sticking. A run repeats exactly."""

    def __init__(self, overrides=None):
        config = load_config("parameters.yaml", overrides)
        self.model = RobotModel(config["urdf"], config.joints)
        self.motion = load_motion("motion.yaml", config.joints, self.model)
        self.controller = JointController(config=config, model=self.model)
        self.position, self.velocity = self.motion.positions[0].copy(), np.zeros(2)
        self.stamp_ns = 1_000_000_000

    def step(self):
        self.stamp_ns += SAMPLE_NS
        return self.controller.step(stamp_ns=self.stamp_ns, position=self.position.copy())

    def run(self, samples):
        """Return the effort of every 25th sample."""
        efforts = []
        for _ in range(samples):
            efforts.append(self.step())
            load = 1.1 * self.model.gravity(self.position) + 0.05 * self.velocity
            self.velocity += (efforts[-1] - load) / (0.035, 0.022) * SAMPLE_NS / 1e9
            self.position += self.velocity * SAMPLE_NS / 1e9
        return efforts[24::25]


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"observer": "dob"},
        {"observer": "none"},
        {"qdob.compensate": False},
        {"feedforward.gravity": False, "feedforward.dynamics": False, "qdob.aperiodic_cutoff": 0},
        {"qdob.warm_start": "warm_start.npz"},
    ],
    ids=["qdob", "dob", "none", "estimating", "without the model", "warm start"],
)
def test_parameter_file_keeps_its_control_law(overrides, as_released):
    arm = OwnSimulator(overrides)
    arm.controller.activate()
    arm.controller.repeat(waypoints=arm.motion)
    as_released(arm.run(600))


def test_controller_moves_stops_faults_and_resets(as_released):
    arm = OwnSimulator()
    controller, start = arm.controller, arm.position.copy()
    assert arm.step() is None
    controller.activate()
    efforts = arm.run(50)
    move = Waypoints(
        joints=("joint3", "joint2"),
        times=np.array([0.0, 1.0]),
        positions=np.array([start[::-1], start[::-1] + np.array([0.1, 0.2])]),
        velocities=np.zeros((2, 2)),
        accelerations=np.zeros((2, 2)),
    )
    controller.follow(waypoints=move)
    efforts += arm.run(100)
    reference = controller.reference
    as_released(
        {
            "efforts": efforts,
            "position": reference.position,
            "velocity": reference.velocity,
            "acceleration": reference.acceleration,
        }
    )
    controller.stop()
    arm.run(200)
    assert controller.reference.velocity == pytest.approx([0, 0], abs=1e-9)
    assert 0.05 < controller.reference.position[0] - start[0] < 0.15

    # A fault's hold is protection, which may improve: only that it holds is pinned.
    assert controller.fault is None
    held = arm.position.copy()
    controller.trip(cause="The gate is open.")
    arm.run(100)
    assert "The gate is open." in controller.fault
    controller.reset()
    arm.run(100)
    assert controller.fault is None
    assert arm.position == pytest.approx(held, abs=0.05)


def test_warm_start_file_spares_the_first_period(as_released):
    warm = load_config("parameters.yaml", {"qdob.warm_start": "warm_start.npz"})
    first = {
        name: simulate(config=config, motion="motion.yaml", cycles=1).cycle_rms[0]
        for name, config in (("warm", warm), ("cold", load_config("parameters.yaml")))
    }
    as_released(first, rel=STICKING)
    assert first["warm"] < first["cold"] / 2


def test_scenario_acts_on_the_simulated_arm(as_released):
    def hook(time, scene):
        scene.arm.external_effort[1] = 0.2 if 0.5 <= time < 0.7 else 0.0
        if 1.2 <= time < 1.22:
            scene.arm.block(joint="joint2")
        else:
            scene.arm.release(joint="joint2")
        assert scene.controller.fault is None

    plant = {"delay": 0, "urdf": STAND_IN_URDF, "mass_scale": 1.05}
    # A joint that stops dead at speed has since become a fault, as its encoder may have frozen.
    config = load_config("parameters.yaml", {"limits.joint2.blocking_effort": ".inf"})
    run = simulate(config, "motion.yaml", cycles=2, hook=hook, **plant)
    # Its positions are not believed for those 20 ms, so the feedback answers them later.
    as_released({"cycle_rms": run.cycle_rms, "fault": run.fault}, rel=2 * STICKING)


@pytest.mark.parametrize("path", ["bag", "post_mortem.csv"])
def test_log_gives_its_error(path, as_released):
    analysis = analyze(log=read_log(path=path), period=1.0)
    as_released({"total_rms": analysis.total_rms, "harmonics": analysis.harmonics[:, :9]})
