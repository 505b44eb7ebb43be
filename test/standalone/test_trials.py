import numpy as np
import pytest

from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.standalone.errors import ProcessError
from qdob_ros.standalone.trials import Trial, run_trials

# A short period keeps the run short, and still has the observer replay two periods.
MOTION = """
format: 1
period: 1.0
joints:
  joint1: {sin: [0.06, -0.03]}
  joint2: {offset: 0.15, cos: [-0.05]}
  joint3: {offset: -0.1, cos: [0.05]}
  joint4: {offset: 0.05, cos: [-0.05]}
  joint5: {offset: -0.05, cos: [0.05]}
  joint6: {sin: [0.06, -0.03]}
"""
PERIODS = 3


@pytest.fixture
def config():
    return load_config(shipped_file("yaskawa_microtech.yaml")).replace({"qdob.period": 1.0})


@pytest.mark.long
def test_lockstep_over_ros_agrees_with_the_offline_simulation(config, tmp_path):
    motion = tmp_path / "motion.yaml"
    motion.write_text(MOTION)
    rough = {"jitter": 0.3, "loss": 0.02, "seed": 4}
    trial = Trial("arm", config, PERIODS, str(motion), {"lockstep": True, **rough})
    (result,) = run_trials([trial], tmp_path)
    offline = simulate(config, motion, PERIODS, **rough)
    assert offline.fault is None
    assert np.ptp(offline.position, axis=0).min() > 0.05
    for signal in ("time", "reference", "position", "effort", "cycle_rms"):
        np.testing.assert_allclose(
            getattr(result.run, signal), getattr(offline, signal), rtol=0, atol=1e-9
        )


def test_failing_process_ends_the_trial_with_its_reason(config, tmp_path):
    trial = Trial("arm", config, PERIODS, str(tmp_path / "absent.yaml"))
    with pytest.raises(ProcessError, match=r"(?s)ended with status 2:\n.*absent\.yaml"):
        run_trials([trial], tmp_path)
