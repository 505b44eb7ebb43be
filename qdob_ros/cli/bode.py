"""`qdob bode`: draws the paper's analysis figures for a parameter file."""

import argparse
from pathlib import Path

import numpy as np

from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_folder, keeping_earlier
from qdob_ros.control.parameter_file import load_controller_config
from qdob_ros.design.bode import bode
from qdob_ros.design.figures import draw_bode, figure_paths
from qdob_ros.design.observer_response import decibels
from qdob_ros.parameters.shipped import resolve_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("config", help="the controller's parameter file")
    add("--joint", metavar="NAME", help="default: the first")
    add("--out", type=Path, default=Path("qdob_bode"), metavar="DIR", help="default: %(default)s")


def run(arguments: argparse.Namespace) -> Outcome:
    """Draw one joint's figures."""
    config = load_controller_config(resolve_path(arguments.config))
    check_folder(arguments.out)
    result = bode(config, arguments.joint or config.joints[0])
    with keeping_earlier(*figure_paths(arguments.out)):
        figures = draw_bode(result, arguments.out)
    peak = np.abs(result.response.sensitivity).max()
    lines = [
        f"{result.joint}, QDOB alone: S peaks at {decibels(peak):+.1f} dB. It is "
        f"{decibels(result.at_harmonics[0]):.0f} dB at the first harmonic, and "
        f"{decibels(result.at_harmonics[-1]):.0f} dB at the last below ω_a, "
        f"number {len(result.harmonics)}.",
        *([] if result.stable else ["Its whole loop is UNSTABLE: `qdob check` says why."]),
        *(f"Wrote {path}" for path in figures),
    ]
    data = {
        "joint": result.joint,
        "stable": result.stable,
        "sensitivity_peak": peak,
        "harmonics": result.harmonics,
        "sensitivity": result.at_harmonics,
        "bands": result.bands,
        "figures": figures,
    }
    return Outcome("\n".join(lines), data)
