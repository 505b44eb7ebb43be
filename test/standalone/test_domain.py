import os
import socket
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.network import refuse_network

from qdob_ros.standalone import domain
from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.errors import SetupError


def own_udp_addresses():
    """The local addresses of this process's UDP sockets, as /proc writes them."""
    sockets = set()
    for descriptor in Path("/proc/self/fd").iterdir():
        sockets.add(descriptor.resolve().name)
    tables = [path for path in (Path("/proc/net/udp"), Path("/proc/net/udp6")) if path.exists()]
    rows = [line.split() for path in tables for line in path.read_text().splitlines()[1:]]
    return {row[1].split(":")[0] for row in rows if f"socket:[{row[9]}]" in sockets}


def test_dds_opens_sockets_on_loopback_alone(ros):
    assert own_udp_addresses() == {"0100007F"}


def test_reserved_domain_is_not_given_out_again(monkeypatch):
    with private_domain() as first:
        monkeypatch.setattr(domain, "_DOMAINS", [int(first["ROS_DOMAIN_ID"])])
        with pytest.raises(SetupError, match="all in use"), private_domain():
            pass


def test_domain_of_a_running_node_counts_as_taken(ros):
    assert domain._has_participants(int(os.environ["ROS_DOMAIN_ID"]))


def test_users_own_domain_is_never_chosen(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "42")
    monkeypatch.setattr(domain, "_DOMAINS", [42])
    with pytest.raises(SetupError), ExitStack() as stack:
        stack.enter_context(private_domain())


def test_network_guard_refuses_all_but_this_machine():
    # The hook is called by hand, so nothing is sent even if it fails.
    with pytest.raises(PermissionError):
        refuse_network("socket.connect", (None, ("robot.invalid", 80)))
    with socket.create_server(("127.0.0.1", 0)) as server:
        socket.create_connection(server.getsockname()).close()
