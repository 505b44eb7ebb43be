"""A DDS domain that nothing else uses, and that never leaves this machine."""

import os
import random
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from qdob_ros.bringup.confinement import loopback_variables
from qdob_ros.standalone.errors import SetupError

# Past 101 the ports of DDS run into the ephemeral ones. People pick the low numbers by hand.
_DOMAINS = range(20, 102)

# The RTPS standard's ports: a block for each domain, with two for each participant from 10 on.
_FIRST_PORT = 7400
_PORTS_PER_DOMAIN = 250
_DISCOVERY_OFFSETS = (0, *range(10, 58, 2))  # multicast, and the first 24 participants


@contextmanager
def private_domain() -> Iterator[dict[str, str]]:
    """Reserve a domain, and give the environment variables that confine a process to it."""
    candidates = [number for number in _DOMAINS if str(number) != os.environ.get("ROS_DOMAIN_ID")]
    random.SystemRandom().shuffle(candidates)
    for number in candidates:
        with socket.socket(socket.AF_UNIX) as reservation:
            try:
                # The kernel frees an abstract name when its holder ends, however that happens.
                reservation.bind(f"\0qdob_ros/domain/{number}")
            except OSError:
                continue
            if not _has_participants(number):
                yield {"ROS_DOMAIN_ID": str(number), **loopback_variables()}
                return
    raise SetupError(
        f"the DDS domains {_DOMAINS[0]} to {_DOMAINS[-1]} are all in use on this machine. "
        "Wait for other runs to end."
    )


def _has_participants(domain: int) -> bool:
    """Whether the discovery ports that the RTPS standard gives this domain are taken."""
    with ExitStack() as stack:
        try:
            for offset in _DISCOVERY_OFFSETS:
                probe = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                probe.bind(("127.0.0.1", _FIRST_PORT + _PORTS_PER_DOMAIN * domain + offset))
        except OSError:
            return True
    return False
