"""`qdob analyze`: where the error is, whether a change helped, and whether a QDOB would."""

import argparse
import math
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from qdob_ros.analysis.comparison import Comparison, compare, ratio
from qdob_ros.analysis.end_effector import load_model
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.analysis.report import wording
from qdob_ros.analysis.report.files import report_files, write_report
from qdob_ros.analysis.report.units import printable, shared_unit, unit_of
from qdob_ros.analysis.run_analysis import Analysis, analyze, rms_over
from qdob_ros.cli.earlier import keeping_earlier
from qdob_ros.cli.log_options import add_log_options, log_options
from qdob_ros.cli.outcome import Outcome
from qdob_ros.errors import InputError, QdobError
from qdob_ros.parameters.file import load_config
from qdob_ros.units import units_of

_PRINTED_HARMONICS = 9  # those that the paper compares


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="a rosbag2 folder, one of its files, or a CSV file"
    )
    parser.add_argument("second", type=Path, nargs="?", help="another log, to compare with it")
    parser.add_argument("--period", type=float, metavar="S", help="found if not given")
    parser.add_argument(
        "--start",
        type=float,
        metavar="S",
        help="time from the first sample at which to begin; by default, once the error has settled",
    )
    parser.add_argument("--urdf", help="adds the end effector's error; by default the bag's own")
    parser.add_argument(
        "--config", metavar="FILE", help="the parameter file that ran, for a log that lacks it"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write HTML, PNG and CSV here")
    add_log_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    paths = [path for path in (arguments.input, arguments.second) if path is not None]
    _check(arguments, paths)
    analyses = [_analyze(path, arguments) for path in paths]
    runs = dict(zip(_labels(paths), analyses, strict=True))
    data = {"format": 1, **_data(analyses[0])}
    if len(runs) == 1:
        lines = _text(analyses[0])
    else:
        comparison = compare(*analyses)
        data |= {"second": _data(analyses[1]), "comparison": _comparison_data(comparison)}
        lines = _comparison_text(runs, comparison)
    if arguments.out is None:
        lines += ["", "Add --out DIR for the full report."]
    else:
        with keeping_earlier(*(arguments.out / name for name in report_files(len(runs)))):
            data["report"] = write_report(runs, arguments.out)
        lines += ["", f"Report: {data['report']}"]
    return Outcome("\n".join(map(printable, lines)), data)


def _check(arguments: argparse.Namespace, paths: list[Path]) -> None:
    if arguments.period is not None and not 0 < arguments.period < math.inf:
        raise InputError(f"--period is {arguments.period}, but must be above 0 s.")
    if arguments.start is not None and not 0 <= arguments.start < math.inf:
        raise InputError(f"--start is {arguments.start}, but must be 0 s or more.")
    if arguments.out is not None:
        written = {(arguments.out / name).resolve() for name in report_files(len(paths))}
        for path in paths:
            if path.resolve() in written:
                raise InputError(f"The report would overwrite {path}. Give --out another folder.")


def _analyze(path: Path, arguments: argparse.Namespace) -> Analysis:
    # The efforts are of no use here, and are a quarter of a long log's memory.
    log = replace(read_log(path, log_options(arguments)), effort=None)
    if arguments.config is not None and not log.parameters:
        log = replace(log, parameters=load_config(arguments.config).parameters)
    elif arguments.config is not None:
        log = replace(log, notes=(*log.notes, "The bag's own parameters were used, not --config."))
    model = None
    if arguments.urdf is not None:
        model = load_model(arguments.urdf, log.joints)
    elif recorded := log.parameters.get("urdf"):
        try:
            model = load_model(str(recorded), log.joints)
        except (QdobError, OSError, ImportError) as error:
            note = (
                f"The end effector is left out, as the controller's URDF cannot be loaded: {error}"
            )
            log = replace(log, notes=(*log.notes, note))
    return analyze(log, arguments.period, arguments.start, model=model)


def _labels(paths: list[Path]) -> list[str]:
    """Name each input by as few of its last folders as tell it from the other."""
    for depth in range(1, 4):
        labels = ["/".join(path.resolve().parts[-depth:]) for path in paths]
        if len(set(labels)) == len(paths):
            return labels
    return ["first", "second"]


def _data(analysis: Analysis) -> dict[str, Any]:
    prediction, tool = analysis.prediction, analysis.end_effector
    prismatic, slides = analysis.prismatic, bool(analysis.prismatic.any())
    return {
        "period": analysis.period,
        "signal": "error" if analysis.is_error else "measured",
        "start": analysis.window[0],
        "cycles": len(analysis.steady),
        "rms": analysis.total_rms,
        "repeating_share": analysis.total_repeating_share,
        "rms_unit": units_of(prismatic.all()).position,
        "prismatic_joints": list(compress(analysis.joints, prismatic)),
        "prismatic_rms": rms_over(analysis.rms, prismatic) if slides else None,
        "prismatic_repeating_share": analysis.repeating_share_over(prismatic) if slides else None,
        "joints": {
            name: {
                "rms": analysis.rms[index],
                "peak": analysis.peak[index],
                "harmonics": analysis.harmonics[index],
                "repeating_share": analysis.repeating_share[index],
                "cycle_rms": analysis.cycle_rms[:, index],
                "cycle_peak": analysis.cycle_peak[:, index],
            }
            for index, name in enumerate(analysis.joints)
        },
        "end_effector": tool
        and {"position": tool.position_harmonics, "orientation": tool.orientation_harmonics},
        "prediction": prediction
        and {
            "rms": prediction.total_rms,
            "joints": dict(zip(analysis.joints, prediction.rms, strict=True)),
            "period": prediction.period,
            "separation_frequency": prediction.separation_frequency,
            "harmonic_cutoff": prediction.harmonic_cutoff,
            "caveat": prediction.caveat,
        },
        "missing_samples": analysis.gaps.missing,
        "gaps": np.column_stack([analysis.gaps.starts, analysis.gaps.lengths]),
        "notes": analysis.notes,
    }


def _comparison_data(comparison: Comparison) -> dict[str, Any]:
    rows = zip(comparison.joints, ratio(comparison.rms), ratio(comparison.harmonics), strict=True)
    prismatic = comparison.prismatic
    return {
        "rms_ratio": ratio(comparison.total_rms),
        "prismatic_rms_ratio": ratio(comparison.rms_over(prismatic)) if prismatic.any() else None,
        "joints": {name: {"rms_ratio": rms, "harmonic_ratios": each} for name, rms, each in rows},
        "notes": comparison.notes,
    }


def _text(analysis: Analysis) -> list[str]:
    return [
        *wording.findings(analysis),
        "",
        *_aligned(wording.joint_table(analysis)),
        "",
        f"Peak amplitudes, {unit_of(analysis)[1]}:",
        *_aligned(wording.harmonic_table(analysis)[: _PRINTED_HARMONICS + 1]),
        *(f"Note: {note}" for note in analysis.notes),
    ]


def _comparison_text(runs: dict[str, Analysis], comparison: Comparison) -> list[str]:
    labels = list(runs)
    scale, unit = shared_unit(comparison)
    harmonics = wording.harmonic_comparison_table(comparison, labels, scale)
    return [
        wording.verdict(comparison, labels),
        "",
        f"RMS, {unit}:",
        *_aligned(wording.joint_comparison_table(comparison, labels, scale)),
        "",
        f"{wording.harmonic_comparison_title(comparison)}:",
        *_aligned(harmonics[: _PRINTED_HARMONICS + 1]),
        *(f"Note: {note}" for note in comparison.notes),
        *(f"Note on {label}: {note}" for label, run in runs.items() for note in run.notes),
    ]


def _aligned(table: wording.Table) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table]
