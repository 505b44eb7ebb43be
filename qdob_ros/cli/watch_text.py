"""The text of `qdob watch`."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import Any

from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.report.units import printable
from qdob_ros.names import CORRECTOR
from qdob_ros.trajectory.state import State
from qdob_ros.units import units_of

_BAR = 20  # characters for the whole effort limit


def view_text(data: dict[str, Any]) -> str:
    """Return the view of `LiveView.data`."""
    state = data["state"] or "silent: it is not running, or --node or ROS_DOMAIN_ID is wrong"
    speed = data["speed_factor"]
    slowed = (
        f" The speed factor is {speed:g}{', a pause' * (not speed)}." if speed is not None else ""
    )
    body = _corrector(data) if data["node"].endswith(CORRECTOR) else _controller(data)
    lines = [f"{data['node']} is {state}.{slowed}", *body, *_troubles(data)]
    width = shutil.get_terminal_size().columns
    return "\n".join(textwrap.fill(printable(line), max(width, 80)) for line in lines)


def _corrector(data: dict[str, Any]) -> list[str]:
    lines = [f"{data['rate'] or 0:.0f} joint states a second.", ""]
    if data["path_error"] is None:
        action = f"{data['node']}/follow_joint_trajectory"
        return [*lines, f"No run is measured yet. Send goals to {action}."]
    lines.append(
        f"The last run's path error was {number(1e3 * data['path_error'])} {_unit(data)} RMS. The "
        f"arm followed {1e3 * (data['lag'] or 0):.0f} ms late, which moves nothing off the path."
    )
    if data["state"] == "measuring" and data["corrected_share"] is None:
        lines.append("No gain shows yet. That takes three runs, or more if they differ much.")
    elif data["state"] == "measuring":
        lines += [
            f"Corrected, it would have had about {percent(data['corrected_share'])} of that. "
            "To correct the goals:",
            f"  ros2 param set {data['node']} qdob.compensate true",
        ]
    return [*lines, "", *_trends(data)]


def _controller(data: dict[str, Any]) -> list[str]:
    lines = [f"Owner of the arm: {data['holder'] or 'not known'}. The guard is {data['guard']}."]
    if None not in (data["rate"], data["latency_median"], data["latency_max"]):
        median, longest = 1e3 * data["latency_median"], 1e3 * data["latency_max"]
        lines.append(
            f"{data['rate']:.0f} samples a second, {data['missed_samples'] or 0:.0f} missed. "
            f"Latency {median:.2f} ms, at most {longest:.2f} ms."
        )
    return [*lines, "", *_joints(data["joints"]), "", *_trends(data)]


def _joints(joints: dict[str, dict[str, Any]]) -> list[str]:
    if not joints:
        return ["No controller states are coming."]
    width = max(map(len, ("joint", *joints)))
    lines = [f"{'joint':{width}}  {'RMS error':>12}  {'peak':>12}  peak effort, of its limit"]
    for name, joint in joints.items():
        unit, share = units_of(joint["prismatic"]).small, joint["effort_share"]
        errors = (f"{number(1e3 * joint[key]):>7} {unit:4}" for key in ("rms", "peak"))
        effort = "none commanded"
        if share is not None and 0 <= share < _BAR:
            effort = f"{100 * share:3.0f} % [{'#' * min(round(_BAR * share), _BAR):{_BAR}}]"
        lines.append("  ".join([f"{name:{width}}", *errors, effort]))
    return lines


def _unit(data: dict[str, Any]) -> str:
    slides = [joint["prismatic"] for joint in data["joints"].values()]
    return units_of(slides and all(slides)).small


def _trends(data: dict[str, Any]) -> list[str]:
    unit = _unit(data)
    if data["move_rms"]:
        runs = [f"  move {name}: {_series(each)}" for name, each in data["move_rms"].items()]
        return [f"RMS error of each move's last runs in {unit}, the newest last:", *runs]
    if data["period_rms"] and data["period"]:
        title = f"RMS error of the last periods of {data['period']:g} s in {unit}, the newest last:"
        return [title, f"  {_series(data['period_rms'])}"]
    return ["The trend appears after the first whole period or move."]


def _series(errors: Sequence[float]) -> str:
    return "  ".join(number(1e3 * error) for error in errors)


def _troubles(data: dict[str, Any]) -> list[str]:
    lines = [f"Warning: {data['warning']}"] if data["warning"] else []
    # A controller that is alive learns of the guard's fault at once, and then has one of these.
    if data["fault"] and data["state"] not in (State.FAULT.value, State.INACTIVE.value):
        lines += [
            f"FAULT: {data['fault']}",
            "The controller has died or hangs. Start it again, or end the launch with Ctrl-C.",
        ]
    elif data["fault"]:
        lines += [
            f"FAULT: {data['fault']}",
            "Remove the cause, and then go on with:",
            f"  ros2 service call {data['node']}/reset std_srvs/srv/Trigger",
        ]
    elif data["last_fault"]:
        lines.append(f"The last fault was: {data['last_fault']}")
    return ["", *lines] if lines else []
