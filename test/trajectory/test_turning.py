"""A continuous joint may advance by whole turns in each period."""

import math

import numpy as np
import pytest
import yaml
from support.rigid_joints import JOINTS, STEP, Bench, each_joint

from qdob_ros.analysis.live import LiveSpectrum
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.run_analysis import analyze
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.motion import load_motion

CONTINUOUS = {
    "limits.a.continuous": True,
    "qdob.follow_period": True,
    **each_joint("limits.{}.velocity", 8.0),
    **each_joint("limits.{}.acceleration", 80.0),
}
ENTRIES = {
    "spindle": {"offset": 1.0, "turns": 1},
    "backwards": {"turns": -1, "sin": [0.1]},
    "uneven": {"through": [0, 1.5, 3.2, 4.7, 6.28], "turns": 1},
    "indexing": {"stops": [0, 3.14, 3.14, 6.283, 6.283], "turns": 1},
}


def motion(folder, entry, period=1.0):
    times = np.multiply([0, 0.45, 0.5, 0.95, 1] if "stops" in entry else np.arange(5) / 4, period)
    document = {"format": 1, "period": period, "times": times.tolist()}
    document["joints"] = {"a": entry, "b": {"sin": [0.1]}}
    (folder / "motion.yaml").write_text(yaml.safe_dump(document))
    return load_motion(folder / "motion.yaml", JOINTS)


@pytest.mark.parametrize("name", [*ENTRIES, "lines"])
def test_joint_turns_on_within_its_limits_and_the_motion_is_learned(name, tmp_path):
    period = 2.0 if name == "indexing" else 1.0
    points = motion(tmp_path, ENTRIES.get(name, ENTRIES["spindle"]), period)
    if name == "lines":
        points = Waypoints(JOINTS, points.times[::10], points.positions[::10])
    bench, references = Bench(CONTINUOUS, weight=np.array([0.2, 0.0])), []
    bench.encoder = lambda position: (position + math.pi) % math.tau - math.pi
    bench.run(0.2)
    bench.controller.repeat(points)
    for _ in range(round((3 + 4 * period) / STEP)):
        bench.run(STEP)
        references.append(bench.controller.reference.position[0])
    samples, errors = round(period / STEP), np.abs(bench.errors)[:, 0]
    advance = references[-1] - references[-1 - samples]
    assert advance == pytest.approx(math.tau * (-1 if name == "backwards" else 1))
    assert np.abs(np.diff(references)).max() < 8.01 * STEP
    assert np.abs(np.diff(references, 2)).max() < 80.1 * STEP**2
    assert bench.controller.fault is None and errors[-samples:].max() < errors.max() / 4


def test_joint_with_end_stops_or_half_a_turn_is_refused(tmp_path):
    spindle = motion(tmp_path, ENTRIES["spindle"])
    half = Waypoints(JOINTS, spindle.times, spindle.positions / 2)
    for changes, points in (({}, spindle), (CONTINUOUS, half)):
        with pytest.raises(TrajectoryError, match="continuous joint whole turns"):
            Bench(changes).controller.repeat(points)
    with pytest.raises(TrajectoryError, match="whole number"):
        motion(tmp_path, {"turns": 0.5})
    with pytest.raises(TrajectoryError, match="as `turns` says"):
        motion(tmp_path, {"stops": [0, 3, 3, 6, 6], "turns": 1})


def test_log_of_a_spindle_has_its_period_and_its_harmonics():
    time = np.arange(0, 12, 0.004)
    reference = (math.tau / 1.5 * time)[:, None]
    error = 1e-3 * np.sin(2 * reference)
    analysis = analyze(Log(("a",), time, reference, reference - error, error))
    assert analysis.period == pytest.approx(1.5, rel=1e-4)
    assert not any("does not repeat" in note for note in analysis.notes)
    live = LiveSpectrum(["a"], None, 0.0)
    assert live.add(time, reference, error)[-1].mean[0, 1] == pytest.approx(1e-3, rel=0.02)
    assert live.stretch().window is not None
