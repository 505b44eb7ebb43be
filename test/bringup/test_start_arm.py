"""The step of the launch that enables the drives."""

import numpy as np
import pytest
from support.bench import POSE

from qdob_ros.nodes.simulator.manager import BROADCASTER, EFFORT, FALLBACK


def start_arm(bench, ros, changes=None):
    """Return the process once it has ended. The fallback must not start on NaN states."""
    bench.manager.switch([], [BROADCASTER], strict=True)
    bench.manager.enable(False)
    bench.serve_manager()
    parameters = {"config": bench.file(changes), "components": ["arm"]}
    process = ros.start_node("start_arm", parameters, package="qdob_ros.bringup")
    state = bench.next_state()

    def ended():
        nonlocal state
        # The arm waits for the test, so how far it falls does not depend on this machine's speed.
        if np.isnan(state.position).any():
            assert FALLBACK not in bench.manager.active
            state = bench.next_state()
        if BROADCASTER in bench.manager.active:
            bench.states.publish(state)
        return process.status is not None

    ros.spin_until(ended, "its end")
    return process


@pytest.mark.parametrize(("fallback", "holder"), [(FALLBACK, FALLBACK), ("", EFFORT)])
def test_drives_are_enabled_and_then_the_holder_is_started(bench, ros, fallback, holder):
    assert start_arm(bench, ros, {"fallback_controller": fallback}).status == 0
    assert bench.manager.enabled and bench.manager.active == {BROADCASTER, holder}
    assert bench.arm.position == pytest.approx(POSE, abs=0.005)


def test_drives_are_disabled_again_if_the_fallback_does_not_start(bench, ros):
    process = start_arm(bench, ros, {"fallback_controller": "absent"})
    assert process.status == 2 and "absent could not be activated" in process.output()
    assert not bench.manager.enabled
