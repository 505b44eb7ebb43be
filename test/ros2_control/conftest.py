"""These tests launch the real ros2_control in real time, so run them on an otherwise idle host."""

import numpy as np
import pytest
from support import real_stack


@pytest.fixture(scope="session")
def hardware():
    if missing := real_stack.missing():
        pytest.exit(
            f"These tests need a sourced ROS 2 with ros2_control. Missing: {', '.join(missing)}. "
            "`rosdep install --from-paths .` brings the ROS packages.",
            returncode=1,
        )
    return real_stack.build_hardware(real_stack.ROOT / "build" / "test_hardware")


@pytest.fixture
def installed(hardware, tmp_path, monkeypatch):
    for name, value in real_stack.environment(tmp_path, hardware).items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def arm(installed, ros, tmp_path):
    """The arm's files are written, with the shipped tuning. Nothing is launched yet."""
    from support.real_arm import RealArm, write_arm, write_config

    write_arm(tmp_path)
    write_config(tmp_path)
    arm = RealArm(ros, tmp_path)
    yield arm
    if (trace := tmp_path / "trace").exists() and trace.stat().st_size > 1000:
        times = arm.trace().time
        # Shown with a failure, which may be the host's: nothing of ours outranks that loop.
        print(f"ros2_control's own loop stalled for up to {1e3 * np.diff(times).max():.0f} ms.")
    arm.close()


@pytest.fixture
def within(record_property):
    """Asserts that a figure is within its bound, and has it printed at the end of the run."""

    def check(name, value, bound):
        record_property(name, f"{value:.4g} (at most {bound:.4g})")
        assert value <= bound, name

    return check


def pytest_terminal_summary(terminalreporter):
    for outcome in ("passed", "failed"):
        for report in terminalreporter.stats.get(outcome, []):
            if report.user_properties:
                terminalreporter.write_line(report.nodeid.rpartition("::")[2])
            for name, value in report.user_properties:
                terminalreporter.write_line(f"    {name}: {value}")
