"""Each cause is named, with something to try. `benchmarks/findings.py` plants them in the loop."""

from dataclasses import replace

import numpy as np
import pytest
from support.command import qdob
from support.example_runs import PARAMETERS, PHASE, TIME, goals_log, noise, periodic_log

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Event, Signal
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.analysis.logs.run_file import with_run_file
from qdob_ros.faults import OSCILLATING, Cause, FaultCode

T = TIME[:, None]
FIRST = np.array([1.0, 0.0])
RINGING = 3e-3 * np.sin(83.3 * T) * FIRST
STICKING = 5e-3 * np.sign(np.cos(PHASE)) * ((T + 0.5) % 1 < 0.2) * FIRST


def clipped(**options):
    log = periodic_log(2e-3 * np.sin(PHASE), 3 * np.cos(PHASE) * FIRST, **options)
    return replace(log, effort=log.effort.clip(-4, 4))


def jittered():
    log = periodic_log()
    return replace(log, time=log.time + np.random.default_rng(0).uniform(0, 0.003, len(TIME)))


def slow_noise():
    spectrum = np.fft.rfft(noise(0.01), axis=0) * (np.arange(2501) < 60)[:, None]
    return np.fft.irfft(spectrum, axis=0)


PLANTED = {
    "limit": (clipped, "saturation", {"limits.joint1.effort": 8}),
    "unknown limit": (lambda: clipped(changed="unknown"), "saturation", {}),
    "rate": (
        lambda: periodic_log(changed={"limits.joint2.effort_rate": 6.0}),
        "saturation",
        {"limits.joint2.effort_rate": 24},
    ),
    "fast ringing": (lambda: periodic_log(RINGING), "ringing", {"gains.joint1.kd": 0.5}),
    "ringing of an unknown controller": (
        lambda: periodic_log(RINGING, changed="unknown"),
        "ringing",
        {},
    ),
    "ringing of the effort alone": (
        lambda: periodic_log(effort=0.4 * np.sin(500.7 * T) * FIRST),
        "ringing",
        {"gains.joint1.kp": 4},
    ),
    "limit cycle in step with the motion": (
        lambda: periodic_log(3e-3 * np.sin(27 * PHASE), 1.5 * np.sin(27 * PHASE)),
        "ringing",
        {"gains.joint1.kp": 4},
    ),
    "slow ringing": (
        lambda: periodic_log(3e-3 * np.sin(14.1 * T) * FIRST),
        "ringing",
        {"gains.joint1.kd": 2},
    ),
    "learned ringing": (
        lambda: periodic_log(1e-5 * np.exp(T / 3) * np.sin(41.9 * T) * FIRST),
        "ringing",
        {"qdob.harmonic_cutoff": pytest.approx(21, abs=0.3)},
    ),
    "loss": (lambda: periodic_log(rows=np.arange(5000) % 11 != 5), "samples", {}),
    "jitter": (jittered, "samples", {"realtime_priority": 40}),
    "latency": (
        lambda: periodic_log(latency=Signal(TIME[::100], np.full((50, 1), 0.011))),
        "latency",
        {"loop_delay": 3},
    ),
    "period": (lambda: periodic_log(period=2.02), "period", {"qdob.period": 2.02}),
    "other machine": (lambda: periodic_log(3e-3 * np.sin(PHASE * 2 / 1.7)), "period", {}),
    "growth": (
        lambda: periodic_log(1e-4 * np.exp(T / 5) * np.sin(PHASE)),
        "growing",
        {"qdob.harmonic_cutoff": 25},
    ),
    "still learning": (lambda: periodic_log(0.1 * np.exp(-T / 6) * np.sin(PHASE)), "unsettled", {}),
    "slow learning": (
        lambda: periodic_log(
            0.01 * np.exp(-T / 22) * np.sin(PHASE), changed={"qdob.separation_frequency": 0.05}
        ),
        "unsettled",
        {"qdob.separation_frequency": 0.15},
    ),
    "sticking": (lambda: periodic_log(STICKING), "friction", {"gains.joint1.kp": 12}),
    "random load": (
        lambda: periodic_log(slow_noise()),
        "aperiodic",
        {"qdob.aperiodic_cutoff": 7.07},
    ),
    "no learning": (
        lambda: periodic_log(changed={"qdob.compensate": False}),
        "unlearned",
        {"qdob.compensate": True},
    ),
    "moves not learned": (
        lambda: goals_log(parameters=PARAMETERS),
        "unlearned",
        {"qdob.learn_moves": True},
    ),
}


@pytest.mark.parametrize("name", PLANTED)
def test_planted_cause_is_the_first_finding(name):
    make, cause, changes = PLANTED[name]
    first = examine(make()).findings[0]
    assert first.cause == cause
    assert {name: first.changes.get(name) for name in changes} == changes


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"changed": "unknown"},
        {"period": 1.0},
        {"period": 2.02, "changed": {"qdob.follow_period": True}},
        {"error": 3e-3 * np.sin(27 * PHASE)},
        {"rows": np.arange(5000) % 101 != 5},
        {"latency": Signal(TIME[::100], np.full((50, 1), 0.011)), "changed": {"state_timeout": 0}},
    ],
    ids=["sound", "unknown", "half", "followed", "gear ripple", "slight loss", "lockstep"],
)
def test_sound_run_has_no_finding(options):
    assert examine(periodic_log(**options)).findings == ()


def test_ringing_is_named_by_its_frequency_and_takes_the_prediction_away():
    sound, ringing = (examine(periodic_log(x, changed={"observer": "none"})) for x in (0, RINGING))
    assert ringing.findings[0].title == "joint1 rings at 13.3 Hz"
    assert sound.analysis.prediction and ringing.analysis.prediction is None


def test_unstable_loop_whose_log_tells_of_no_fault_gets_a_warning_and_no_prediction(tmp_path):
    log = tmp_path / "run.csv"
    qdob("simulate", "--observer", "dob", "--set", "dob.cutoff=400", "--cycles", 1, "--log", log)
    log.with_suffix(".run").unlink()
    report = qdob("analyze", log, "--json").output
    assert (report["findings"][0]["cause"], report["prediction"]) == ("ringing", None)


def test_swing_that_grows_is_found_in_a_noisy_log():
    swing = 0.03 * (T < 19) * np.exp(-15 * np.abs(T - 19)) * np.sin(60 * T) * FIRST
    first = examine(periodic_log(swing + noise(1e-4, seed=3), changed="unknown")).findings[0]
    assert first.cause == "ringing" and "from wave to wave" in first.evidence


def test_motion_that_sets_off_late_is_no_growing_error():
    log = periodic_log(2e-3 * (1 + T / 1000) * np.sin(PHASE))
    late = {name: getattr(log, name) * (T >= 16) for name in ("reference", "position", "error")}
    assert examine(replace(log, **late), period=2.0).findings == ()


def test_effort_that_saturates_with_a_fault_is_given_no_higher_limit():
    log = periodic_log(effort=9.0 * (T > 19.7) * FIRST, events=(Event(19.99, "fault", "Hit."),))
    fault, saturation = examine(replace(log, effort=log.effort.clip(-4, 4))).findings
    assert (fault.cause, saturation.cause, saturation.changes) == ("fault", "saturation", {})


@pytest.mark.parametrize(
    ("text", "cause", "first"),
    [
        ("Das Gelenk schwingt.", Cause(FaultCode.RINGING, "joint1", 12.0), "joint1 rings at 12.0"),
        ("joint1 oscillates at 12 Hz.", Cause(FaultCode.REQUESTED), "fault"),
    ],
)
def test_kind_of_a_fault_is_read_from_its_code_and_not_from_its_words(text, cause, first):
    log = periodic_log(events=(Event(19.99, "fault", text, cause=cause),))
    assert first in examine(log).findings[0].title


def test_knock_that_dies_away_is_no_instability():
    knock = 0.05 * (T > 3) * np.exp(-4 * np.abs(T - 3)) * np.sin(40 * (T - 3))
    assert [each.level for each in examine(periodic_log(knock)).findings] == ["advice"]


def test_friction_is_measured_for_a_controller_that_does_not_learn_it():
    effort = 0.3 * np.sign(np.cos(PHASE))
    findings = examine(periodic_log(STICKING, effort, {"observer": "dob"})).findings
    assert findings[1].changes == {"model.joint1.coulomb_friction": pytest.approx(0.3, rel=0.02)}


def test_only_the_periods_after_a_new_tuning_count():
    change = Event(13.0, "parameter", "kp", ("gains.joint1.kp",))
    assert examine(periodic_log(events=(change,))).analysis.window == pytest.approx((14, 20))


def test_simulated_run_brings_its_parameters_and_its_fault(tmp_path):
    log = tmp_path / "run.csv"
    qdob("simulate", "--cycles", 1, "--plant", "flexible", "--log", log)
    report = qdob("analyze", log, "--json").output
    ringing, fault = report["findings"][:2]
    assert ringing["changes"]["gains.joint1.kd"] == 38.7 and fault["cause"] == "fault"
    assert report["verdict"].endswith("There was a fault at 0.24 s.")
    whole = with_run_file(read_log(log), log)
    assert whole.events[-1].cause.code in OSCILLATING
    estimate = whole.disturbance
    assert estimate.time[-1] == pytest.approx(0.24) and estimate.values.any()
    log.write_text(log.read_text()[:20_000])
    assert "written for another log" in qdob("analyze", log).output
