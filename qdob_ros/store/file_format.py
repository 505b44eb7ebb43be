"""The arrays of the warm-start file, and of its version 1.

The file is a numpy `.npz` archive. N counts the motions from 0.

format, joints        2, and the joints' names.
arm                   The feedforward switches, inertias, gravity torques and sample time that tell
                      one arm from another.
count, next_number    How many motions there are, and the number that the next new one gets.
has_model, model/*    1 if there is a learned model. Its `vector` of coefficients, their
                      `covariance`, the `ripple`, the `noise` that it leaves, and the `seconds` of
                      motion behind it.
has_servos, servos/*  1 in the corrector's file, and its `ServoEstimate`. `N/corrected` then says
                      whether `N/correction/*` has that move's `Correction`.
N/figures             Its number, runs, last run counted over all motions, 1 if it has a memory,
                      duration, first and last error, and 1 if it is periodic.
N/shape               129 rows: the share of the path at even times, and the poses at even shares of
                      the path.
N/0/disturbance       N·m at each sample of a move, or evenly spaced over a period.
N/0/levels            A move's measured disturbance in each 0.1 s, or NaN where a joint does not
                      slide.
N/0/knowledge         The model beside which it was learned, as in `model.JOINT.learned`.
N/0/figures           Its runs, its setbacks, the error without it, the load at the start, and the
                      settings that it is for.

A file of version 1 has one periodic motion, with the moves beside it in `NAME.moves.npz`. Both are
read, and are renamed at the first save.
"""

import zipfile
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.learned.estimator import Estimate
from qdob_ros.learned.terms import LINEAR, ROW
from qdob_ros.store.archive_file import NUMBERS, read_array, require
from qdob_ros.store.entry import Conditions, Entry, Memory, segments
from qdob_ros.store.servo import TERMS, Correction, ServoEstimate, correction_rows
from qdob_ros.store.shape import POINTS, Shape
from qdob_ros.store.store import MOST_ENTRIES

FORMAT = 2
"""Version of the file. Version 1 had one periodic motion, and a second file for the moves."""

Record = TypeVar("Record", Estimate, ServoEstimate, Correction)

_MOST_LOADS = 4  # for which version 1 kept a memory of one move; the one with the most runs goes on


class Arm(NamedTuple):
    """What a file is valid for."""

    joints: tuple[str, ...]

    signature: Array
    """Numbers that change with the arm's model and the feedforward."""

    def same_as(self, other: "Arm") -> bool:
        """Tell whether what was learned on this arm is right on `other`."""
        alike = self.joints == other.joints and self.signature.shape == other.signature.shape
        return alike and np.allclose(self.signature, other.signature, rtol=1e-6, atol=1e-9)


class Contents(NamedTuple):
    """All that a file holds."""

    arm: Arm
    next_number: int
    entries: tuple[Entry, ...]
    model: Estimate | None = None
    servos: ServoEstimate | None = None


class Profile(NamedTuple):
    """The periodic motion in a file of version 1."""

    arm: Arm

    poses: Array
    """In rad, evenly spaced in time."""

    disturbance: Array


def arrays_of(contents: Contents) -> dict[str, ArrayLike]:
    """Return the file's arrays by their names."""
    arm, next_number, entries, model, servos = contents
    fields: dict[str, ArrayLike] = {"format": FORMAT, "joints": arm.joints, "arm": arm.signature}
    fields |= {"next_number": next_number, "count": len(entries), "has_model": int(bool(model))}
    fields |= {"has_servos": int(bool(servos))} | _named("model", model) | _named("servos", servos)
    for index, entry in enumerate(entries):
        shape, errors = entry.shape, (entry.first_error, entry.last_error)
        counts = entry.number, entry.runs, entry.last_run, entry.memory is not None
        fields[f"{index}/figures"] = [*counts, shape.duration, *errors, float(shape.periodic)]
        fields[f"{index}/shape"] = np.column_stack([shape.progress, shape.poses])
        if servos:
            fields[f"{index}/corrected"] = int(bool(entry.correction))
            fields |= _named(f"{index}/correction", entry.correction)
        if memory := entry.memory:
            arrays = memory.load, memory.conditions.model, memory.conditions.gains
            figures = [memory.runs, memory.setbacks, memory.plain_error]
            fields[f"{index}/0/figures"] = np.concatenate([figures, *arrays])
            for name in ("levels", "disturbance", "knowledge"):
                fields[f"{index}/0/{name}"] = getattr(memory, name)
    return fields


def arm_in(archive: zipfile.ZipFile) -> Arm:
    """Return what a file of any version is valid for."""
    joints = tuple(read_array(archive, "joints", "U", 1).tolist())
    return Arm(joints, read_array(archive, "arm", NUMBERS, 1))


def contents_in(archive: zipfile.ZipFile, version: int) -> Contents | Profile:
    """Return what a warm-start file holds."""
    if version > 1:
        contents = _contents(archive, int(read_array(archive, "count", "iu", 0)), version)
        has_model = read_array(archive, "has_model", "iu", 0)
        if read_array(archive, "has_servos", "iu", 0):
            return _with_servos(archive, contents)
        return contents._replace(model=_model(archive, contents.arm) if has_model else None)
    arm = arm_in(archive)
    poses, disturbance = (
        read_array(archive, name, NUMBERS, 2).astype(float) for name in ("shape", "disturbance")
    )
    for table in (poses, disturbance):
        require(len(table) > 1 and table.shape[1] == len(arm.joints) and np.isfinite(table).all())
    return Profile(arm, poses, disturbance)


def moves_in(archive: zipfile.ZipFile, path: Path) -> Contents:
    """Return what version 1's file of moves at `path` holds.

    That file does not say how many moves it has, and damage to the archive's directory can hide
    one. But each array's name also stands before its data, so the names in the bytes are counted.
    """
    names = path.expanduser().read_bytes().count(b"/shape.npy")
    require(not names % 2)
    return _contents(archive, names // 2, 1)


def _named(folder: str, record: Record | None) -> dict[str, ArrayLike]:
    return {f"{folder}/{name}": x for name, x in record._asdict().items()} if record else {}


def _record(
    archive: zipfile.ZipFile, folder: str, kind: type[Record], *shapes: tuple[int, ...]
) -> Record:
    """Return what `_named` has stored. The first fields have `shapes`, and the rest are numbers."""
    parts = []
    for name, shape in zip_longest(kind._fields, shapes, fillvalue=()):
        part = read_array(archive, f"{folder}/{name}", "f" if shape else "fib", len(shape))
        require(part.shape == shape and np.isfinite(part).all())
        parts.append(part if shape else part.item())
    return kind._make(parts)


def _with_servos(archive: zipfile.ZipFile, contents: Contents) -> Contents:
    joints, entries = len(contents.arm.joints), list(contents.entries)
    size, terms = joints * TERMS, (joints, TERMS)
    for index, entry in enumerate(entries):
        if read_array(archive, f"{index}/corrected", "iu", 0):
            tables = [(correction_rows(entry.shape.duration), joints)] * 3
            correction = _record(archive, f"{index}/correction", Correction, terms, *tables)
            entries[index] = replace(entry, correction=correction)
    servos = _record(
        archive, "servos", ServoEstimate, terms, (size, size), (size, size), (size,), (joints,)
    )
    return contents._replace(entries=tuple(entries), servos=servos)


def _contents(archive: zipfile.ZipFile, count: int, version: int) -> Contents:
    arm = arm_in(archive)
    require(0 <= count <= MOST_ENTRIES)
    entries = tuple(_entry(archive, index, len(arm.joints), version) for index in range(count))
    require(len({entry.number for entry in entries}) == count)
    return Contents(arm, int(read_array(archive, "next_number", "iu", 0)), entries)


def _entry(archive: zipfile.ZipFile, index: int, joints: int, version: int) -> Entry:
    figures = read_array(archive, f"{index}/figures", "f", 1).tolist()
    number, runs, last_run, loads = map(int, figures[:4])
    duration, first_error, last_error, *periodic = figures[4:]
    table = read_array(archive, f"{index}/shape", "f", 2)
    require(table.shape == (POINTS, joints + 1) and np.isfinite(table).all())
    require(number > 0 and 0 < duration < np.inf and 0 <= loads <= _MOST_LOADS)
    shape = Shape(duration, table[:, 1:].copy(), table[:, 0].copy(), any(periodic))
    memories = [_memory(archive, f"{index}/{load}", shape, version) for load in range(loads)]
    memory = max(memories, key=lambda each: (each.trusted, each.runs), default=None)
    return Entry(number, shape, runs, last_run, first_error, last_error, memory)


def _model(archive: zipfile.ZipFile, arm: Arm) -> Estimate:
    joints = len(arm.joints)
    size = joints * (LINEAR + 1) + 4
    shapes = (size,), (size, size), (joints, ROW - LINEAR), (2, joints)
    return _record(archive, "model", Estimate, *shapes)


def _memory(archive: zipfile.ZipFile, name: str, shape: Shape, version: int) -> Memory:
    joints = shape.poses.shape[1]
    figures = read_array(archive, f"{name}/figures", "f", 1)
    levels = read_array(archive, f"{name}/levels", "f", 2)
    disturbance = read_array(archive, f"{name}/disturbance", "f", 2)
    knowledge = np.zeros((joints, ROW))
    if version > 1:
        knowledge = read_array(archive, f"{name}/knowledge", "f", 2)
        require(knowledge.shape == (joints, ROW) and np.isfinite(knowledge).all())
    else:
        figures = np.delete(figures, 4 + joints + np.arange(4))  # the payload that it was for
    sizes = np.cumsum([3, joints, *Conditions.sizes(joints)])
    require(len(figures) == sizes[-1] and np.isfinite(figures).all())
    require(levels.shape == (segments(shape), joints) and not np.isinf(levels).any())
    require(len(disturbance) > 1 and disturbance.shape[1] == joints)
    require(np.isfinite(disturbance).all())
    (runs, setbacks, error), load, model, gains = np.split(figures, sizes[:-1])
    conditions = Conditions(model, gains)
    return Memory(
        conditions, disturbance, levels, load, knowledge, float(error), int(runs), int(setbacks)
    )
