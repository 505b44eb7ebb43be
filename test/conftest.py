"""Keeps the whole suite off the network, and gives tests a ROS 2 graph of their own."""

import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent

# For `support`. Ubuntu 22.04's pytest has no `pythonpath` setting.
sys.path.insert(0, str(HERE))

# These need a real ros2_control, or Chromium. pytest collects them when the command names them.
collect_ignore = ["ros2_control", "browser"]

# The workers share the cores with the nodes that they start. Set before numpy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
# Tests start hundreds of processes, and each would compile the whole package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_configure(config):
    from support.network import refuse_network

    from qdob_ros.standalone.domain import private_domain
    from qdob_ros.standalone.errors import SetupError
    from qdob_ros.standalone.messages import ensure_messages

    try:
        ensure_messages()
    except SetupError as error:
        raise pytest.UsageError(f"{error} `make setup` prepares all that tests need.") from None
    session = ExitStack()
    config.add_cleanup(session.close)
    # Even a test that forgets the `ros` fixture cannot reach a robot, or write to ~/.ros.
    os.environ.update(session.enter_context(private_domain()))
    os.environ["ROS_HOME"] = session.enter_context(tempfile.TemporaryDirectory())
    sys.addaudithook(refuse_network)


@pytest.fixture
def processes(tmp_path, monkeypatch):
    """A process starter in a fresh domain. A failed test shows what the processes printed."""
    from qdob_ros.standalone.domain import private_domain
    from qdob_ros.standalone.processes import Processes

    with private_domain() as variables, Processes(tmp_path / "processes", variables) as starter:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        yield starter
        for process in starter.started:
            print(f"--- {process.name} (status {process.status})\n{process.output()}")


@pytest.fixture
def ros(processes):
    """rclpy, initialised in the domain of `processes`, with a node to probe from."""
    from support.ros_graph import RosGraph

    with RosGraph(processes) as graph:
        yield graph


@pytest.fixture
def bench(ros, tmp_path):
    """The simulated arm, stepped by the test, in the domain of `ros`."""
    from support.bench import Bench

    bench = Bench(ros, tmp_path)
    yield bench
    bench.close()
