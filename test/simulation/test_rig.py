import numpy as np
import pytest

from qdob_ros.errors import ParameterError
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.rig import START_NS, Rig


def make_rig(joint="joint1", **options):
    return Rig(SimulatedArm(STAND_IN_URDF, [joint]), 0.002, **options)


def push(rig, count):
    samples = []
    for _ in range(count):
        samples.append(rig.sample())
        rig.command([0.07])
    return samples


def test_brakes_hold_the_loaded_shoulder_until_the_first_command():
    rig = make_rig("joint2")
    samples = [rig.sample() for _ in range(50)]
    assert [sample.stamp_ns for sample in samples] == [START_NS + k * 2_000_000 for k in range(50)]
    assert samples[-1].position == 0
    rig.command([0.0])
    assert rig.sample().position > 0


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_command_acts_after_the_delay_and_then_for_ever(delay):
    rig = make_rig(delay=delay)
    rig.sample()
    rig.command([0.1])
    efforts = [rig.sample().effort[0] for _ in range(100)]
    assert efforts == pytest.approx([0] * delay + [0.1] * (100 - delay), abs=2e-4)


@pytest.mark.parametrize("delay", [0, 2])
def test_jittered_state_is_truly_taken_at_its_stamp(delay):
    clean, jittered = (push(make_rig(delay=delay, jitter=jitter), 500) for jitter in (0, 0.3))
    due, stamps = (np.array([s.stamp_ns for s in run]) / 1e9 for run in (clean, jittered))
    offsets = (stamps - due) / 0.002
    assert 0.145 < offsets.max() <= 0.15
    assert -0.15 <= offsets.min() < -0.145
    assert offsets.std() == pytest.approx(0.3 / np.sqrt(12), rel=0.1)
    shift = [b.position[0] - a.position[0] for a, b in zip(clean, jittered, strict=True)]
    expected = np.array([sample.velocity[0] for sample in clean]) * (stamps - due)
    # The runs drift apart slowly, as their integration steps differ.
    assert np.std(np.diff(shift - expected)) < 0.1 * np.std(np.diff(expected))


def test_seed_gives_the_same_run_however_late_the_first_command_comes():
    def record(seed, wait):
        rig = make_rig(delay=1, jitter=0.3, loss=0.1, seed=seed)
        for _ in range(wait):
            assert not rig.sample().lost
        return [(s.stamp_ns - wait * 2_000_000, s.position[0], s.lost) for s in push(rig, 500)]

    first = record(1, 0)
    assert first == record(1, 37) != record(2, 0)
    assert sum(lost for _, _, lost in first) == pytest.approx(50, abs=20)


@pytest.mark.parametrize(
    "options", [{"delay": -1}, {"delay": 1.5}, {"jitter": 30}, {"loss": np.nan}, {"seed": -1}]
)
def test_option_out_of_range_is_named(options):
    with pytest.raises(ParameterError, match=next(iter(options))):
        make_rig(**options)
