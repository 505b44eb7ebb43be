"""Whether `qdob analyze` names a planted cause first, and whether its advice lowers the error.

python benchmarks/findings.py [NAME ...]
"""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qdob_ros.analysis.end_effector import load_model
from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.findings.finding import Finding
from qdob_ros.analysis.logs.log import Event, Log
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import DEFAULT_CONFIG, shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, JOINT_ANGLE_MOTION
from qdob_ros.robot.program import PICK_AND_PLACE, load_program
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.closed_loop import simulate

MOST_ROUNDS = 4
PAPER, FLEXIBLE = shipped_file("paper.yaml"), shipped_file("flexible_joint.yaml")


def shaking(joint: int, size: float) -> Callable[[float, Any], None]:
    """Return a hook that pushes a joint with slow noise of `size` N·m RMS."""
    frequencies, phases = np.random.default_rng(1).uniform([[1], [0]], [[25], [7]], (2, 60))

    def push(time: float, scene: Any) -> None:
        scene.arm.external_effort[joint] = (
            size * np.sin(frequencies * time + phases).sum() / 30**0.5
        )

    return push


def outside_machine(period: float) -> Callable[[float, Any], None]:
    """Return a hook that loads the shoulder with this period in s."""

    def push(time: float, scene: Any) -> None:
        angle = 2 * np.pi * time / period
        scene.arm.external_effort[1] = 0.3 * np.sin(angle) + 0.15 * np.sin(3 * angle)

    return push


def parts(mass: float) -> Callable[[float, Any], None]:
    """Return a hook that takes a part of `mass` kg and drops it, out of step with the motion."""

    def grip(time: float, scene: Any) -> None:
        scene.arm.set_payload(mass * (time % 9.4 > 4.7))

    return grip


def rough_base(pose: Any) -> SimulatedArm:
    """Return the stand-in with four times the friction in its first joint."""
    usual = SimulatedArm(STAND_IN_URDF, STAND_IN_JOINTS).mechanics
    mechanics = replace(usual, coulomb_friction=usual.coulomb_friction * [4, 1, 1, 1, 1, 1])
    return SimulatedArm(STAND_IN_URDF, STAND_IN_JOINTS, pose, mechanics=mechanics)


@dataclass(frozen=True)
class Case:
    """A simulated run. `mended` is what advice in words, and not in parameters, comes to."""

    cause: str | None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    mended: Mapping[str, Any] = field(default_factory=dict)
    file: Any = DEFAULT_CONFIG
    motion: Any = END_EFFECTOR_MOTION
    periods: int = 12


PLANTED = {
    "effort limit": Case("saturation", {"limits.joint1.effort": 0.088}, motion=JOINT_ANGLE_MOTION),
    "unknown payload": Case("ringing", options={"hazards": ["payload:size=0.1"]}),
    "torque constant": Case("fault", options={"hazards": ["torque_constant:joint=joint2,size=3"]}),
    "true delay": Case("ringing", options={"delay": 5}),
    "flexible joint": Case(
        "ringing",
        {},
        {"plant": "flexible"},
        {},
        FLEXIBLE,
        shipped_file("motions/flexible_joint.yaml"),
    ),
    "lost samples": Case("samples", options={"loss": 0.2}, mended={"loss": 0.0}),
    "jitter": Case("samples", options={"jitter": 0.8}, mended={"jitter": 0.0}),
    "friction": Case("friction", options={"plant": rough_base}, periods=24),
    "motion's period": Case("period", {"qdob.period": 3.9, "qdob.follow_period": False}),
    "disturbance's period": Case("period", options={"hook": outside_machine(3.8)}, motion=None),
    "slow learning": Case("unsettled", {"qdob.separation_frequency": 0.02}),
    "random load": Case("aperiodic", {"qdob.aperiodic_cutoff": 0.0}, {"hook": shaking(1, 0.05)}),
    "contact": Case(
        "fault", options={"hazards": ["obstacle:joint=joint1,at=21"]}, mended={"hazards": []}
    ),
    "effort rate": Case("saturation", {"limits.joint2.effort_rate": 12.0}),
    "changing payload": Case("payload", options={"hook": parts(0.05)}),
}
SOUND = {
    "shipped": Case(None),
    "joint angles": Case(None, motion=JOINT_ANGLE_MOTION),
    "three periods": Case(None, periods=3),
    "restless plant": Case(None, options={"plant": "restless"}),
    "slight jitter and loss": Case(None, options={"jitter": 0.2, "loss": 0.01}),
    "coarse encoders": Case(None, options={"hazards": ["encoder:size=65536"]}),
    "light payload": Case(None, options={"hazards": ["payload:size=0.02"]}),
    "at rest": Case(None, motion=None, periods=4),
    "DOB": Case(None, {"observer": "dob"}, periods=6),
    "PD alone": Case(None, {"observer": "none"}, periods=6),
    "the paper's": Case(None, file=PAPER),
    "moves": Case(None, motion=PICK_AND_PLACE, periods=8),
}


def run(case: Case) -> tuple[Log, float]:
    """Return the log of a case, and its steady error in rad. After a fault that is infinite."""
    config = load_config(case.file, {**case.parameters, "verify_stability": False})
    is_program = case.motion == PICK_AND_PLACE
    motion = load_program(case.motion, config.joints) if is_program else case.motion
    result = simulate(config, motion, case.periods, **case.options)
    fault = Event(result.fault_time or 0.0, "fault", result.fault or "", cause=result.fault_cause)
    events = (fault,) if result.fault else ()
    signals = (result.reference, result.position, result.error, result.effort)
    log = Log(
        result.joints, result.time, *signals, parameters=dict(config.parameters), events=events
    )
    return log, np.inf if result.fault else result.steady_rms


def advised(case: Case, finding: Finding) -> tuple[float, int]:
    """Follow the advice, and again while the run faults. Return the error in rad and the rounds."""
    for rounds in range(1, MOST_ROUNDS + 1):
        parameters = {**case.parameters, **finding.changes}
        case = replace(case, parameters=parameters, options={**case.options, **case.mended})
        log, error = run(case)
        if error < np.inf:
            return error, rounds
        finding = (examine(log).findings or (finding,))[0]
    return error, MOST_ROUNDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: all")
    names = parser.parse_args().names
    for name, case in (PLANTED | SOUND).items():
        if names and name not in names:
            continue
        log, before = run(case)
        findings = examine(log, model=load_model(log.parameters["urdf"], log.joints)).findings or ()
        line = f"{name:24}{1e3 * before:8.3f} mrad"
        if case.cause and findings:
            after, rounds = advised(case, findings[0])
            line += f", after advice ({rounds}×) {1e3 * after:8.3f}"
            line += "  right" if findings[0].cause == case.cause else "  WRONG"
        titles = "; ".join(f"{each.level}: {each.title}" for each in findings)
        print(f"{line}  {titles or 'no finding'}", flush=True)


if __name__ == "__main__":
    main()
