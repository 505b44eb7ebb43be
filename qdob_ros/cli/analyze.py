"""`qdob analyze`: what is wrong with a run, whether a change helped, and whether a QDOB would."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

from qdob_ros.analysis.comparison import Comparison, compare
from qdob_ros.analysis.end_effector import load_model
from qdob_ros.analysis.examination import Examination, examine, side_by_side
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.analysis.logs.run_file import with_run_file
from qdob_ros.analysis.numbers import during
from qdob_ros.analysis.report import tables, wording
from qdob_ros.analysis.report.files import report_files, write_report
from qdob_ros.analysis.report.units import printable, shared_unit, unit_of
from qdob_ros.cli.analyze_data import comparison_data, run_data
from qdob_ros.cli.log_options import add_log_options, log_options
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_folder, keeping_earlier
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import InputError, QdobError

_PRINTED_HARMONICS = 9  # those that the paper compares
_PRINTED_ROWS = 12  # of the other long tables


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
    if arguments.out is not None:
        check_folder(arguments.out)
    examined = [_examine(path, arguments) for path in paths]
    if len(examined) == 2:
        examined = list(side_by_side(*examined))
    runs = dict(zip(_labels(paths), examined, strict=True))
    data = {"format": 1, **run_data(examined[0])}
    if len(runs) == 1:
        lines = _text(examined[0])
    else:
        comparison = compare(*examined)
        data |= {"second": run_data(examined[1]), "comparison": comparison_data(comparison)}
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


def _examine(path: Path, arguments: argparse.Namespace) -> Examination:
    log = read_log(path, log_options(arguments))
    if arguments.config is not None and log.parameters:
        log = replace(log, notes=(*log.notes, "The bag's own parameters were used, not --config."))
    elif not log.parameters:
        log = with_run_file(log, path.expanduser())
        if arguments.config is not None:
            log = replace(log, parameters=load_config(arguments.config).parameters)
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
    return examine(log, arguments.period, arguments.start, model=model)


def _labels(paths: list[Path]) -> list[str]:
    """Name each input by as few of its last folders as tell it from the other."""
    for depth in range(1, 4):
        labels = ["/".join(path.resolve().parts[-depth:]) for path in paths]
        if len(set(labels)) == len(paths):
            return labels
    return ["first", "second"]


def _text(run: Examination) -> list[str]:
    analysis, lines = run.analysis, [wording.headline(run), ""]
    for number, finding in enumerate(run.findings or (), 1):
        lines += [
            f"{number}. {finding.level.capitalize()}: {finding.title}",
            f"   {finding.evidence}",
            f"   Try: {finding.advice}",
            *(f"     {line}" for line in wording.changes_text(finding)),
            "",
        ]
    for paragraph in wording.summary(run):
        lines += [*paragraph, ""]
    lines += [f"Each joint, {during(analysis.window)}:", *_aligned(tables.joint_table(analysis))]
    if run.tunings:
        lines += ["", "Each tuning:", *_shortened(tables.tuning_table(run))]
    if run.lags is not None:
        lines += ["", *_aligned(tables.lag_table(analysis, run.lags))]
    if run.moves is not None and run.moves.repeated:
        title = tables.move_table_title(analysis, run.moves)
        lines += ["", f"{title}:", *_shortened(tables.move_table(run.moves))]
    if analysis.period:
        lines += ["", f"Peak amplitudes, {unit_of(analysis)[1]}:"]
        lines += _aligned(tables.harmonic_table(analysis)[: _PRINTED_HARMONICS + 1])
    return lines + [f"Note: {note}" for note in analysis.notes]


def _comparison_text(runs: dict[str, Examination], comparison: Comparison) -> list[str]:
    labels = list(runs)
    scale, unit = shared_unit(comparison)
    lines = [wording.verdict(comparison, runs), *wording.headlines(runs), "", f"RMS, {unit}:"]
    lines += _aligned(tables.joint_comparison_table(comparison, labels, scale))
    if comparison.harmonics.size:
        harmonics = tables.harmonic_comparison_table(comparison, labels, scale)
        lines += ["", f"{tables.harmonic_comparison_title(comparison)}:"]
        lines += _aligned(harmonics[: _PRINTED_HARMONICS + 1])
    if comparison.parameters:
        lines += ["", *_shortened(tables.change_table(comparison, labels))]
    return [
        *lines,
        *(f"Note: {note}" for note in comparison.notes),
        *(f"Note on {label}: {note}" for label, run in runs.items() for note in run.analysis.notes),
    ]


def _shortened(table: tables.Table) -> list[str]:
    more = len(table) - 1 - _PRINTED_ROWS
    return _aligned(table[: _PRINTED_ROWS + 1]) + [f"The report has {more} more."] * (more > 0)


def _aligned(table: tables.Table) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table]
