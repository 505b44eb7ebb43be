"""The options of every subcommand that reads a bag or a CSV log."""

import argparse
import math

from qdob_ros.analysis.logs.csv_log import TIME_UNITS
from qdob_ros.analysis.logs.log import LogOptions
from qdob_ros.errors import InputError


def add_log_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say what a file leaves open."""
    group = parser.add_argument_group("reading the log")
    group.add_argument("--topic", help="the topic to read, where there are several")
    group.add_argument(
        "--sample-time", type=float, metavar="S", help="interval of the rows of a CSV without times"
    )
    group.add_argument("--time-unit", choices=list(TIME_UNITS), help="unit of a CSV's time column")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="SIGNAL=HEADING",
        help="where a CSV has time or NAME.error, .reference, .position or .effort, by heading or "
        "by number from 1; may be repeated",
    )


def log_options(arguments: argparse.Namespace) -> LogOptions:
    """Return what the user gave for the options of `add_log_options`."""
    if arguments.sample_time is not None and not 1e-9 <= arguments.sample_time < math.inf:
        raise InputError(f"--sample-time is {arguments.sample_time}, but must be above 0 s.")
    columns = {}
    for text in arguments.column:
        signal, _, heading = text.partition("=")
        if not signal or not heading:
            raise InputError(f"--column {text} needs the form SIGNAL=HEADING, as in time=t_sec.")
        columns[signal.strip()] = heading
    return LogOptions(arguments.topic, arguments.sample_time, arguments.time_unit, columns)
