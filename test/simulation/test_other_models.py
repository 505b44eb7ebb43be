"""The realistic plant and a MuJoCo model are as simulation/plants.py says."""

import numpy as np
import pytest
from support.command import qdob
from support.small_arms import UPRIGHT, joint, link, urdf, write_arm

from qdob_ros.errors import QdobError
from qdob_ros.simulation.plants import PlantChoice
from qdob_ros.simulation.rig import Rig

TABLE = urdf(link("table", 4), joint("turn", "continuous", "base", "table", "0 0 1", 20))
MODEL = """<mujoco><compiler angle="degree"/><worldbody><geom type="plane" size="1 1 1"/>
<body><inertial pos="0 0 0.2" mass="5" diaginertia="0.02 0.02 0.02"/>
<joint name="shoulder" axis="0 1 0" range="-90 90" armature="0.3" damping="2" frictionloss="0.5"/>
<site name="tool" pos="0 0 0.4"/>
<body><inertial pos="0 0 0" mass="1" diaginertia="0.01 0.01 0.01"/>
<joint name="finger" type="slide"/></body></body></worldbody>
<actuator><position joint="shoulder" kp="5000"/></actuator></mujoco>"""
INERTIA = 0.3 + 5 * 0.2**2 + 0.02 + 0.01


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "an arm, of others.xml").write_text(MODEL)
    return path


def built(text, source=UPRIGHT, angle=0.0, **options):
    joints = ["turn" if source is TABLE else "shoulder"]
    return PlantChoice.parse(text).build(source, joints, [angle], **options)


@pytest.mark.parametrize("speed", [0.25, 1.0])
def test_realistic_friction_grows_with_the_root_of_the_speed(speed):
    arm = built("realistic", TABLE)
    arm.drive([20 * (0.02 + 0.06 * np.sqrt(speed))])
    arm.advance(1.0)
    before = arm.position
    arm.advance(8.0)
    assert (arm.position - before) / 8 == pytest.approx(speed, rel=0.15)


def test_realistic_links_and_ripple_are_drawn_by_the_seed():
    weights = [built(f"realistic:seed={n}", angle=np.pi / 2).weight()[0] for n in range(12)]
    ratios = np.array(weights) / (4 * 9.81 * 0.15)
    assert 0.85 * 13 / 15 < ratios.min() < 0.95 < 1.05 < ratios.max() < 1.15 * 17 / 15
    waves = built("realistic").mechanics.ripple_waves
    assert 20 <= waves[0] <= 100 and waves[0] % 1 == 0


def test_realistic_stamps_jitter_while_the_samples_stay_even():
    rig = Rig(built("realistic"), 0.002)
    errors = [rig.sample().stamp_ns / 1e9 - 1 - rig.time for _ in range(300)]
    assert 1.8e-4 < np.abs(errors).max() <= 2e-4


def test_mujoco_model_gives_its_bodies_and_joints_but_not_its_actuators_or_other_joints(file):
    arm = built(f"mjcf:{file}", weightless=True)
    arm.drive([0.45])
    arm.advance(0.2)
    assert abs(arm.position[0]) < 1e-6
    arm.drive([2.5])
    arm.advance(0.1)
    assert arm.velocity[0] == pytest.approx(1 - np.exp(-0.1 * 2 / INERTIA), rel=0.02)
    assert built(f"mjcf:{file}", angle=1.0).weight() == pytest.approx(5 * 9.81 * 0.2 * np.sin(1))


def test_payload_sits_at_the_models_site_and_is_carried_once_it_is_declared(file):
    arm = built(f"mjcf:{file}", angle=1.0, weightless=True)
    arm.set_payload(2.0)
    assert arm.weight() == pytest.approx(2 * 9.81 * 0.4 * np.sin(1))
    arm.declare_payload(1.5)
    assert arm.weight() == pytest.approx(0.5 * 9.81 * 0.4 * np.sin(1))


def test_drives_keep_to_the_rate_that_is_given(file):
    arm = built(f"mjcf:{file},effort_rate=100")
    arm.drive([10.0])
    for _ in range(10):
        arm.advance(0.002)
    assert arm.effort == pytest.approx(2.0, rel=0.01)


def test_simulate_runs_on_it(file, tmp_path):
    config, motion = write_arm(tmp_path, UPRIGHT)
    words = "--plant", f"mjcf:{file}", "--motion", motion, "--cycles", 1, "--observer", "dob"
    answer = qdob("simulate", config, *words, "--json")
    assert answer.status == 0 and 0 < answer.output["steady_rms"] < 0.02


@pytest.mark.parametrize(
    ("content", "suffix", "words"),
    [
        (MODEL.replace('"shoulder"', '"axis1"'), "", "has no joint shoulder, only axis1, finger"),
        ("<mujoco><body/>", "", "MuJoCo cannot load"),
        (MODEL, ".missing", "is not a file"),
        (MODEL, ",effort_rate=0", "must be like"),
        (MODEL, ",effort_rate=quick", "must be a number"),
    ],
)
def test_model_that_cannot_be_used_is_refused_with_the_reason(file, content, suffix, words):
    file.write_text(content)
    with pytest.raises(QdobError, match=words):
        built(f"mjcf:{file}{suffix}")
