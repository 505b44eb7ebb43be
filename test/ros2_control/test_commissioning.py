"""Every command of the steps in docs/commissioning.md, in order and unchanged, on a geared UR5."""

import os
import re
import signal

import numpy as np
import yaml
from support.real_arm import EFFORT, FALLBACK, IN_MOTION, write_geared_arm
from support.real_stack import ROOT
from support.small_arms import example_urdf

from qdob_ros.analysis.logs.read import read_log
from qdob_ros.control.parameter_file import load_config
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.closed_loop import simulate

PAGE, _ = (ROOT / "docs" / "commissioning.md").read_text("utf-8").split("\n## Drivers\n")
PERIOD = 4.0
URDF = example_urdf("ur5_robot")
JOINTS = read_urdf(URDF).joints
POSE = (0.0, -0.8, 1.2, -1.8, -1.5, 0.0)
SPEED_LIMIT = 1.5  # rad/s, as `qdob init` sets it


class Reader:
    """Types the page's commands, one after the other."""

    def __init__(self, arm):
        code = "".join(re.findall(r"^```sh\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))
        lines = code.replace("\\\n", "").splitlines()
        self.commands = [line for line in lines if not line.startswith("#")]
        self._arm = arm

    def launch(self):
        assert self.commands[0].startswith("ros2 launch")
        self._arm.start(["bash", "-c", self.commands.pop(0)])
        self._arm.wait_until_ready()

    def type(self, *beginnings):
        """Run the next commands, which must begin so and succeed. Return what the last printed."""
        for beginning in beginnings:
            command = self.commands.pop(0)
            assert command.startswith(beginning)
            process = self._arm.ros.processes.start("command", ["bash", "-c", command])
            self._arm.ros.spin_until(lambda p=process: p.status is not None, command, timeout=300)
            assert process.status == 0, command
            assert not re.search("success=False|[Ff]ailed", process.output()), command
        return process.output()


def write_motion(folder):
    """Step 9: joint n moves by 0.2·(1 − cos kωt), with k = 1 + n mod 2."""
    curves = {
        joint: {"offset": start + 0.2, "cos": [0.0] * (index % 2) + [-0.2]}
        for index, (joint, start) in enumerate(zip(JOINTS, POSE, strict=True))
    }
    motion = {"format": 1, "period": PERIOD, "joints": curves}
    (folder / "motion.yaml").write_text(yaml.safe_dump(motion))


def name_the_stop(folder):
    """Step 5: the component is the URDF's."""
    document = yaml.safe_load((folder / "arm.yaml").read_text())
    offered = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    (name,) = (name for name in offered if name.endswith("component"))
    document["/**/qdob_controller"]["ros__parameters"][name] = "yaskawa_microtech"
    (folder / "arm.yaml").write_text(yaml.safe_dump(document))


def test_commissioning_page_works_word_for_word(arm, within):
    page, speeds = Reader(arm), []

    def end_the_launch():
        trace = arm.end()
        assert not trace.enabled[-1]
        speeds.append(trace.speed)

    page.launch()
    listed = page.type("ros2 control list_controllers")
    assert re.search(rf"{FALLBACK} .*(?<!in)active", listed)
    assert re.search(rf"{EFFORT} .*inactive", listed)
    arm.interrupt()

    for name in ("arm.yaml", "controllers.yaml"):  # the fixture's, which are for the stand-in
        (arm.folder / name).unlink()
    true = write_geared_arm(arm.folder, URDF, JOINTS, POSE, supported=True)
    page.type("qdob init")
    assert "The torque test passed." in page.type("ros2 launch")
    within("step 3", arm.trace().travel, 0.05)
    assert not arm.trace().enabled[-1]

    write_geared_arm(arm.folder, URDF, JOINTS, POSE)
    page.type("qdob check", "qdob simulate")

    name_the_stop(arm.folder)
    page.launch()
    page.type("ros2 topic echo", "ros2 lifecycle set")
    arm.status(holder="controller", state="holding")
    page.type("ros2 control switch_controllers")
    arm.status(holder="fallback", state="fault")
    page.type("ros2 service call")
    arm.status(holder="controller", state="holding")
    os.kill(arm.pid("controller"), signal.SIGKILL)
    arm.status(node="/qdob_guard", state="holding")
    end_the_launch()
    within("steps 5 and 6", arm.trace().travel, IN_MOTION)

    page.launch()
    page.type("ros2 lifecycle set", "ros2 service call")
    assert not arm.trace().enabled[-1] and arm.status(state="fault")
    end_the_launch()

    page.launch()
    page.type("ros2 lifecycle set", "ros2 service call")
    arm.run(60.0)
    page.type("ros2 service call")
    arm.status(state="holding", fault="")
    end_the_launch()
    page.type("qdob identify")
    # The wrists carry next to nothing, so their rotors and friction are the plant's own figures.
    measured = load_config("measured.yaml").model
    for name in ("rotor_inertia", "coulomb_friction"):
        errors = np.abs(getattr(measured, name) / getattr(true, name) - 1)
        within(f"relative error of the last wrists' {name}", errors[-2:].max(), 0.1)

    write_motion(arm.folder)
    page.type("qdob tune")
    assert not load_config("tuned.yaml")["qdob.compensate"]
    page.launch()
    page.type("ros2 lifecycle set", "ros2 service call", "ros2 param set", "ros2 topic echo")
    arm.run(30 * PERIOD)
    page.type("ros2 param dump")
    assert (arm.fresh_status()["fault"], arm.status()["state"]) == ("", "cycling")
    end_the_launch()
    page.type("qdob analyze")
    assert page.commands == [] and (arm.folder / "report" / "report.html").exists()
    within("top speed in rad/s", max(speeds), SPEED_LIMIT)

    log = read_log(sorted(arm.folder.glob("runs/*/bag"))[-1])
    end = log.time[np.isfinite(log.effort).all(axis=1)][-1] - 1.0
    steady = (log.time > end - 10 * PERIOD) & (log.time <= end)
    error = np.sqrt(np.mean((log.reference - log.position)[steady] ** 2))
    simulated = simulate(load_config("final.yaml"), "motion.yaml", plant="geared").steady_rms
    within(
        "steady error in mrad, against twice that of qdob simulate", 1e3 * error, 2e3 * simulated
    )
