"""Answers each joint state with the test's effort. It runs on the loop's thread."""

import threading
from collections.abc import Callable

import numpy as np

from qdob_ros.commissioning.runner import TorqueTest
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.common.state_reader import UNSTAMPED, ArmState
from qdob_ros.nodes.torque_test.deadman import Deadman

DEADMAN_ENDED = "The process that sends zero torque if this one dies has ended. See its output."

_FIRST_STATE_TIMEOUT = 5.0  # s; DDS may have yet to connect us to the broadcaster


class PulseCallbacks:
    """Sets `ended` once the test is done. From then on it sends zero."""

    poll_interval = 0.0

    def __init__(
        self,
        test: TorqueTest,
        loop: StateLoop,
        commands: Commands,
        deadman: Deadman,
        ended: threading.Event,
        catch: Callable[[], None],
    ) -> None:
        """`catch` asks for the arm to be stopped when it leaves its travel. It must not wait."""
        self._test, self._loop, self._commands = test, loop, commands
        self._deadman, self._ended, self._catch = deadman, ended, catch

    def on_state(self, state: ArmState, skipped: int) -> bool:
        """Send no pulse that the deadman does not know of."""
        test, admitted, was_too_far = self._test, self._test.gate.admitted, self._test.went_too_far
        test.gate.rate.skip(skipped)
        effort = test.step(state.stamp_ns, state.position)
        if test.went_too_far and not was_too_far:
            # Zero torque does not stop an arm that falls, and the node's thread may be busy.
            self._catch()
        if effort is not None and effort.any():
            if self._deadman.arm():
                self._commands.send(effort)
            else:
                self.stop(DEADMAN_ENDED)
        elif effort is not None:
            self._send_zero()
        return test.gate.admitted > admitted

    def on_idle(self) -> bool:
        """Stop when the states do."""
        loop = self._loop
        if loop.timed_out and (self._test.gate.admitted or loop.time > _FIRST_STATE_TIMEOUT):
            flaw = UNSTAMPED if loop.reader.unstamped else loop.reader.flaw
            self.stop(
                f"No new, valid joint state came on {loop.topic} within state_timeout. "
                f"{flaw or 'Check the driver and the link.'}"
            )
        return False

    def stop(self, problem: str) -> None:
        """End the test, with zero torque. Any thread may call this."""
        with self._loop.lock:
            self._test.stop(problem)
            self._send_zero()

    def _send_zero(self) -> None:
        self._commands.send(np.zeros_like(self._commands.last))
        self._deadman.disarm()
        if self._test.done:
            self._ended.set()
