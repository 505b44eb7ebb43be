"""Plans of the real move_group, run by us and by joint_trajectory_controller on effort.

    python benchmarks/moveit.py [--plans N] [--seed N] [--out DIR]

It needs what `make test-ros` needs, MoveIt, and a quiet machine. The arm is the geared UR5 behind
the real ros2_control. Goals lie within ±0.6 rad of one pose, and scalings are from 0.1 to 1.

We are set up by `init`, `identify` and `tune`. The stock controller has the PID of `baselines.py`,
tuned for such moves with no feedforward and no loop delay, since it runs inside ros2_control.
"""

import argparse
import tempfile
from pathlib import Path

import learned_model
import move_baselines
import new_arms
import numpy as np
import yaml
from jobs import PEAK
from ros2_control import install, prepared
from support import real_stack
from support.real_arm import FALLBACK
from support.real_moveit import PACKAGES, SUCCESS, MoveIt

from qdob_ros.robot.program import Program, Wait

CASE = new_arms.geared("ur5_robot")
HOME = np.array([0.0, -1.1, 1.5, -1.97, -1.57, 0.0])
AS_THE_STOCK_ONE = {"loop_delay": 0, "learn_model": False, "feedback.mass_matrix": False} | {
    f"feedforward.{part}": False for part in ("gravity", "dynamics", "friction")
}


def stock_gains(config, file):
    """Return the stock controller's `gains`, which are kept in `file`."""
    if not file.exists():
        goals = learned_model.random_goals(config, HOME, 4, np.random.default_rng(0))
        program = Program(config.joints, tuple(x for goal in goals for x in (goal, Wait(0.4))))
        plain = config.replace(AS_THE_STOCK_ONE)
        pid = move_baselines.tuned("pid", plain, program, CASE.encoder_counts, PEAK, CASE.plant)
        rows = np.transpose([pid.feedback.p, pid.feedback.i, pid.feedback.d]).tolist()
        file.write_text(yaml.safe_dump([dict(zip("pid", row, strict=True)) for row in rows]))
    return dict(zip(config.joints, yaml.safe_load(file.read_text()), strict=True))


def run(controller, root, arguments):
    config, _ = learned_model.tuned(CASE, root)
    gains = stock_gains(config, root / CASE.name / "stock_gains.yaml")
    with prepared() as arm:
        install(arm, CASE, root / CASE.name / "tuned.yaml", HOME)
        if controller == FALLBACK:
            document = yaml.safe_load((file := arm.folder / "controllers.yaml").read_text())
            for joint, values in document[f"/**/{FALLBACK}"]["ros__parameters"]["gains"].items():
                values.update(gains[joint])
            file.write_text(yaml.safe_dump(document))
        arm.launch()
        moveit = MoveIt(arm, CASE.urdf, config.joints, controller)
        if controller != FALLBACK:
            arm.activate()
        random = np.random.default_rng(arguments.seed)
        poses = HOME + random.uniform(-0.6, 0.6, (arguments.plans, len(HOME)))
        scalings = random.permutation(np.linspace(0.1, 1, arguments.plans)).tolist()
        codes, errors, settling = np.transpose(list(map(moveit.run, poses, scalings)))
        status = arm.fresh_status()
        moveit.close()
    done, errors = codes == SUCCESS, 1e6 * errors
    print(
        f"{controller}: {done.sum()} of {len(done)} plans succeeded. µrad RMS: median "
        f"{np.median(errors[done]):.0f}, worst {errors[done].max():.0f}. Settling in ms: median "
        f"{1e3 * np.median(settling[done]):.0f}, worst {1e3 * settling[done].max():.0f}. "
        f"{status['last_fault'] or status['last_warning']}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plans", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keeps the tuned files for a rerun")
    arguments = parser.parse_args()
    if missing := real_stack.missing() + real_stack.missing_packages(PACKAGES):
        raise SystemExit(f"This needs a sourced ROS 2 with MoveIt. Missing: {', '.join(missing)}.")
    with tempfile.TemporaryDirectory() as scratch:
        for controller in ("qdob_controller", FALLBACK):
            run(controller, arguments.out or Path(scratch), arguments)


if __name__ == "__main__":
    main()
