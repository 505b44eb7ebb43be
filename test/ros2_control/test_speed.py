"""The commands of docs/moves.md pause a periodic motion, and have it go on."""

import re

from support.real_stack import ROOT

PAGE = (ROOT / "docs" / "moves.md").read_text("utf-8")


def test_commands_of_the_page_pause_and_resume(arm, within):
    pause, resume = re.findall(r"^ros2 topic pub .*", PAGE, re.MULTILINE)
    arm.launch()
    arm.activate()
    arm.start_motion()
    for command, factor in ((pause, "0"), (resume, "1")):
        sender = arm.ros.processes.start("command", ["bash", "-c", command])
        arm.ros.spin_until(lambda each=sender: each.status is not None, command)
        assert sender.status == 0, sender.output()
        arm.status(speed_factor=factor, state="cycling")
        arm.run(2.0)
        if factor == "0":
            within("travel while paused", arm.trace(-1.0).travel, 0.01)
    assert arm.trace(-1.0).travel > 0.05 and not arm.fresh_status()["last_fault"]
