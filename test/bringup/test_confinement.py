"""No setting of the user's lets a simulation's node call a robot, for which a socket stands in."""

import json
import os
import socket
import subprocess
import sys

import pytest

from qdob_ros.bringup.simulation import plan_simulation
from qdob_ros.standalone.domain import private_domain

NODE = """
import rclpy
rclpy.init()
rclpy.create_node("simulated").destroy_node()
print(rclpy.get_rmw_implementation_identifier())
rclpy.shutdown()
"""
PROFILE = """<profiles xmlns="http://www.eprosima.com">
<transport_descriptors><transport_descriptor>
  <transport_id>users</transport_id><type>UDPv4</type>
  <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
</transport_descriptor></transport_descriptors>
<participant profile_name="users" is_default_profile="true"><rtps>
  <useBuiltinTransports>false</useBuiltinTransports>
  <userTransports><transport_id>users</transport_id></userTransports>
  <builtin>
    <metatrafficUnicastLocatorList>
      <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
    </metatrafficUnicastLocatorList>
    <initialPeersList>
      <locator><udpv4><address>127.0.0.1</address><port>{port}</port></udpv4></locator>
    </initialPeersList>
  </builtin>
</rtps></participant></profiles>"""


@pytest.fixture(params=["launch", "private domain"])
def start_node(request, processes, tmp_path):
    """Runs a node as the launch file or the demo would, and returns its middleware's name."""

    def start():
        with private_domain() as variables:
            if request.param == "launch":
                variables = plan_simulation({"output": str(tmp_path)}).environment
            return subprocess.check_output(
                [sys.executable, "-c", NODE], env=os.environ | variables, cwd=tmp_path, text=True
            ).split()[-1]

    return start


def profile_in_variable(folder, port):
    file = folder / "profile.xml"
    file.write_text(PROFILE.format(port=port))
    return {f"{name}_DEFAULT_PROFILES_FILE": str(file) for name in ("FASTDDS", "FASTRTPS")}


def profile_in_working_directory(folder, port):
    for name in ("FASTDDS", "FASTRTPS"):
        (folder / f"DEFAULT_{name}_PROFILES.xml").write_text(PROFILE.format(port=port))
    return {"SKIP_DEFAULT_XML_FILE": "0"}


def discovery_server(folder, port):
    return {"ROS_DISCOVERY_SERVER": f"127.0.0.1:{port}"}


def discovery_server_in_file(folder, port):
    (folder / "environment.json").write_text(json.dumps(discovery_server(folder, port)))
    return {"FASTDDS_ENVIRONMENT_FILE": str(folder / "environment.json")}


@pytest.mark.parametrize(
    "settings",
    [profile_in_variable, profile_in_working_directory, discovery_server, discovery_server_in_file],
)
def test_peer_in_the_users_settings_is_never_called(start_node, settings, tmp_path, monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as robot:
        robot.bind(("127.0.0.1", 0))
        for name, value in settings(tmp_path, robot.getsockname()[1]).items():
            monkeypatch.setenv(name, value)
        start_node()
        with pytest.raises(BlockingIOError):
            robot.recv(1, socket.MSG_DONTWAIT)


@pytest.mark.parametrize("middleware", ["rmw_zenoh_cpp", "rmw_cyclonedds_cpp", "rmw_unheard_of"])
def test_other_middleware_is_replaced_by_the_confined_one(start_node, monkeypatch, middleware):
    monkeypatch.setenv("RMW_IMPLEMENTATION", middleware)
    assert start_node() == "rmw_fastrtps_cpp"


def test_launch_says_how_to_see_it_only_if_the_shell_cannot(tmp_path, monkeypatch, capsys):
    plan_simulation({"output": str(tmp_path)})
    assert not capsys.readouterr().err
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "127.0.0.1:11811")
    plan_simulation({"output": str(tmp_path)})
    assert "export RMW_IMPLEMENTATION=rmw_fastrtps_cpp ROS_DISCOVERY_SERVER=" in (
        capsys.readouterr().err
    )
