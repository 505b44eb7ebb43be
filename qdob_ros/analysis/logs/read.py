"""Reads a recorded run from whatever file or folder holds it."""

from pathlib import Path

from qdob_ros.analysis.logs.bag_files import BAG_MAGICS, BAG_SUFFIXES
from qdob_ros.analysis.logs.bag_log import read_bag
from qdob_ros.analysis.logs.csv_log import read_csv
from qdob_ros.analysis.logs.log import Log, LogOptions
from qdob_ros.errors import InputError

_FOREIGN = {
    b"#ROSBAG": "a ROS 1 bag. Convert it with rosbags-convert.",
    b"PK\x03\x04": "a workbook or a zip archive. Save it as CSV, or unpack it.",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV.",
    b"MATLAB 5": "a MAT-file. Export it with writetable.",
    b"MATLAB 7": "a MAT-file. Export it with writetable.",
    b"\x1f\x8b": "packed with gzip. Unpack it.",
}


def read_log(path: str | Path, options: LogOptions | None = None) -> Log:
    """Return the log in a rosbag2 folder, one file of a bag, or a CSV file."""
    path, options = Path(path).expanduser(), options or LogOptions()
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_dir():
        return read_bag(path, options.topic)
    if not path.is_file():
        problem = "is not a plain file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Name a rosbag or a CSV file.")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise InputError(f"{path} is empty.")
    for magic, advice in _FOREIGN.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {advice}")
    if start.startswith(BAG_MAGICS) or path.name.endswith(BAG_SUFFIXES):
        return read_bag(path, options.topic)
    return read_csv(path, options)
