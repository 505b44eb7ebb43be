"""A second process, which sends zero torque if the test dies or stalls in the middle of a pulse.

The effort controller would apply that pulse for ever. The guard is no help here, as it holds the
arm with feedback, whose sign is yet to be tested.
"""

import os
import select
import subprocess
import sys
import time
from contextlib import suppress

import rclpy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from qdob_ros.nodes.common.scheduling import claim_processor
from qdob_ros.parameters.config import ControllerConfig

_PULSE, _ZERO = b"1", b"0"
_FEWEST_SAMPLES = 4  # of silence; at a low rate, guard_timeout may be less than one
_REPEATS = 3  # of the zero, as ros2_control subscribes best effort
_INTERVAL = 0.005  # s between them, and between looks for a subscriber
_ENDING_TIME = 2.0  # s that the process may take to end


class Deadman:
    """The test's end of it."""

    def __init__(self, topic: str, config: ControllerConfig) -> None:
        timeout = max(config.guard_timeout, _FEWEST_SAMPLES * config.sample_time)
        settings = (topic, len(config.joints), timeout, config.realtime_priority)
        reading, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        # In a session of its own, it gets no signal that is meant for the test.
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, *map(str, settings), str(reading)],
            pass_fds=[reading],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        os.close(reading)
        self._armed = False

    @property
    def alive(self) -> bool:
        """Whether the process runs."""
        return self._process.poll() is None

    @property
    def ready(self) -> bool:
        """Whether it has found the topic's subscriber, or has ended."""
        assert self._process.stdout
        return bool(select.select([self._process.stdout], [], [], 0)[0])

    def arm(self) -> bool:
        """Call this before each command that is not zero. Send none unless it returns True."""
        self._armed = True
        return self._tell(_PULSE)

    def disarm(self) -> None:
        """Call this once a zero has been sent."""
        if self._armed:
            self._armed = False
            self._tell(_ZERO)

    def close(self) -> None:
        """End the process."""
        os.close(self._pipe)
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_ENDING_TIME)
        self._process.kill()

    def _tell(self, word: bytes) -> bool:
        try:
            os.write(self._pipe, word)
        except OSError:
            return False
        return True


def _watch(topic: str, joints: int, timeout: float, priority: int, pipe: int) -> None:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("_qdob_torque_test_deadman", start_parameter_services=False)
    publisher = node.create_publisher(Float64MultiArray, topic, _REPEATS)
    zero = Float64MultiArray(data=[0.0] * joints)
    claim_processor(priority, -1, node.get_logger().debug)
    while not (publisher.get_subscription_count() or select.select([pipe], [], [], _INTERVAL)[0]):
        pass
    with suppress(OSError):
        os.write(sys.stdout.fileno(), b"ready\n")
    armed, ended = False, False
    while not ended:
        heard = select.select([pipe], [], [], timeout if armed else None)[0]
        words = os.read(pipe, select.PIPE_BUF) if heard else b""
        ended = bool(heard) and not words
        for _ in range(_REPEATS if armed and not words else 0):
            publisher.publish(zero)
            time.sleep(_INTERVAL)
        armed = words.endswith(_PULSE)
    rclpy.shutdown()


if __name__ == "__main__":
    _watch(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]), int(sys.argv[5]))
