"""The shipped controller on the simulated arm: sag, blockage, stops, a bad link, and an hour."""

import resource

import numpy as np
from scenarios import STEADY_PERIODS, Cell, blocked, sag, stopped

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.rig import Rig

FROM_ZERO = {"feedforward.gravity": False, "initial_effort": "zero"}


def hour(cell):
    """Yield the error in rad RMS and the peak memory in MB, for each ten minutes of an hour."""
    config = cell.config
    controller = JointController(config, RobotModel(config.urdf, config.joints))
    controller.activate()
    controller.repeat(cell.motion)
    arm = SimulatedArm(config.urdf, config.joints, cell.motion.positions[0])
    rig = Rig(arm, config.sample_time, config.loop_delay)
    for minutes in (1, 9, 10, 10, 10, 10, 10):
        squares, samples = 0.0, round(minutes * 60 / config.sample_time)
        for _ in range(samples):
            state = rig.sample()
            rig.command(controller.step(state.stamp_ns, state.position))
            squares += controller.error.dot(controller.error)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield np.sqrt(squares / samples / len(config.joints)), memory


def main():
    cell = Cell(load_config(shipped_file("yaskawa_microtech.yaml")), END_EFFECTOR_MOTION)
    # The hour comes first, while the process's peak memory is still its own.
    for error, memory in list(hour(cell))[1:]:
        print(f"ten minutes: {error * 1e3:.4f} mrad RMS, {memory:.1f} MB", flush=True)
    for share in (0.9, 1.1):
        modelled = cell.config.replace({"initial_effort": "model"})
        sags = sag(modelled, share), sag(cell.config.replace(FROM_ZERO), share)
        print(
            "sag with masses × {}: {:.2f} mrad, from zero {:.2f}".format(
                share, *np.multiply(sags, 1e3)
            )
        )
    print({name: f"{value * 1e3:.2f} mrad" for name, value in blocked(cell).items()})
    strays = [stopped(cell, phase)["stopped"] for phase in (0.1, 0.3, 0.5, 0.7, 0.9)]
    print(f"after a stop, worst of five phases: {max(strays) * 1e3:.2f} mrad")
    clean, rough = cell.run(STEADY_PERIODS), cell.run(STEADY_PERIODS, jitter=0.3, loss=0.02)
    print(f"clean {clean.steady_rms * 1e3:.4f} mrad, jitter and loss {rough.steady_rms * 1e3:.4f}")


if __name__ == "__main__":
    main()
