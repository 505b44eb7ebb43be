"""Draws the measured frequency responses, with what was fitted to them."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from qdob_ros.design.identify.identification import Identification
from qdob_ros.design.identify.measured_file import relative_response, resonance_rows
from qdob_ros.design.observer_response import decibels
from qdob_ros.stability.linear_arm import flexibility

_MEASURED, _FITTED = "#0072b2", "#d55e00"


def draw_responses(result: Identification, path: Path) -> bool:
    """Write a picture with a row for each joint that has a response. Tell whether any has."""
    joints = {name: x for name, x in result.joints.items() if x.response and x.inertia.value > 0}
    if not joints:
        return False
    height = 1.1 + 1.9 * len(joints)
    figure = Figure(figsize=(10, height))
    figure.subplots_adjust(0.08, 0.55 / height, 0.98, 1 - 0.75 / height, wspace=0.2, hspace=0.35)
    figure.suptitle("Each joint's response over that of a rigid one, with 95 % intervals")
    delay = np.nan_to_num(result.delay.value) * result.sample_time
    grid = figure.subplots(len(joints), 2, sharex=True, squeeze=False)
    for (gain, phase), (name, joint) in zip(grid, joints.items(), strict=True):
        assert joint.response is not None
        omega = joint.response.frequencies
        values, radius = relative_response(joint.response, joint.inertia.value, delay)
        dense = np.geomspace(omega[0], omega[-1], 600)
        fitted = flexibility(resonance_rows(joint), dense)
        turned = np.unwrap(np.angle(fitted))
        nearest = np.interp(omega, dense, turned)
        angles = nearest + np.angle(values * np.exp(-1j * nearest))
        share = np.minimum(radius / np.abs(values), 0.9)
        spread = [-decibels(1 - share), decibels(1 + share)]
        style = {"fmt": ".", "color": _MEASURED, "linewidth": 0.8, "label": "measured"}
        gain.errorbar(omega / math.tau, decibels(values), spread, **style)
        phase.errorbar(omega / math.tau, np.degrees(angles), np.degrees(np.arcsin(share)), **style)
        gain.plot(dense / math.tau, decibels(fitted), color=_FITTED, label="fitted")
        phase.plot(dense / math.tau, np.degrees(turned), color=_FITTED)
        gain.set_title(name.replace("$", r"\$"), loc="left")
        for axes, label, least in ((gain, "gain, dB", 6), (phase, "phase, degrees", 45)):
            low, high = axes.get_ylim()
            axes.set(xscale="log", ylabel=label, ylim=(min(low, -least), max(high, least)))
            axes.grid(color="0.9", which="both")
    grid[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False, borderpad=0)
    for axes in grid[-1]:
        axes.set_xlabel("Hz")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")
    figure.savefig(path, dpi=110, format="png")
    return True
