"""Whatever is at `qdob.warm_start` loads right, or is reported and the arm starts cold."""

import io
import os
import zipfile

import numpy as np
import pytest
from support.rigid_joints import INERTIA, JOINTS, config

from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import InputError
from qdob_ros.store.archive_file import write_archive
from qdob_ros.store.file import read_file
from qdob_ros.store.file_format import arrays_of

FIELDS = {
    "format": 1,
    "joints": JOINTS,
    "arm": np.array([0, 0, *INERTIA]),
    "shape": np.ones((2, 2)),
    "disturbance": np.arange(6).reshape(3, 2) / 7,
}
"""A file of version 1."""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "learned.npz"


def started(path):
    return JointController(config({"qdob.warm_start": str(path)}))


def written(path, rows=3):
    """Write a file of the present version with one periodic motion, and return its bytes."""
    np.savez(path, **FIELDS | {"disturbance": np.arange(2 * rows).reshape(rows, 2) / rows})
    controller = started(path)
    controller.file.save(controller.learned())
    return path.read_bytes()


def assert_cold(path, reason):
    controller = started(path)
    (notice,) = controller.notices
    assert not controller.store.entries
    assert reason in notice and notice.endswith("The arm starts cold.")


def refusals(path, contents):
    """Return how many of the `contents` are refused. The others must give what the file has."""
    refused, expected = 0, arrays_of(read_file(path))
    with path.open("r+b", buffering=0) as file:
        for content in contents:
            os.pwrite(file.fileno(), content, 0)
            file.truncate(len(content))
            try:
                np.testing.assert_equal(arrays_of(read_file(path)), expected)
            except InputError:
                refused += 1
    return refused


def flipped(whole, offsets):
    for offset in offsets:
        for bit in range(8):
            yield whole[:offset] + bytes([whole[offset] ^ 1 << bit]) + whole[offset + 1 :]


@pytest.mark.long
def test_any_flipped_bit_is_refused_or_changes_nothing(path):
    whole = written(path)
    # Bits in the long table of poses are all covered by its checksum alike.
    table = range(whole.index(b"(129, 3)") + 200, whole.index(b"(129, 3)") + 3000)
    places = [place for place in range(len(whole)) if place not in table]
    assert refusals(path, flipped(whole, places)) > 4 * len(places)


def test_flipped_bit_in_a_long_arrays_header_is_refused(path):
    # A long array's header is read well before its checksum, and may name fewer rows.
    whole = written(path, 3001)
    header = range(whole.rindex(b"{'descr'"), whole.index(b"(3001, 2)") + 16)
    assert refusals(path, flipped(whole, header)) == 8 * len(header)


def test_file_that_ends_early_is_refused(path):
    whole = written(path)
    assert refusals(path, (whole[:length] for length in range(len(whole)))) == len(whole)


def test_saving_replaces_its_own_file_and_keeps_any_other(path):
    whole, controller = written(path), started(path)
    path.with_name("learned.npz.1").unlink()
    controller.file.save(controller.learned())
    assert list(path.parent.iterdir()) == [path]
    path.write_text("someone's notes")
    assert_cold(path, "damaged")
    controller.file.save(controller.learned())
    assert path.with_name("learned.npz.1").read_text() == "someone's notes"
    assert len(path.read_bytes()) == len(whole)


@pytest.mark.parametrize("kind", [np.float32, ">f8", np.int8])
def test_users_own_archive_loads(path, kind):
    disturbance = np.asfortranarray(np.arange(6).reshape(3, 2), kind)
    np.savez_compressed(path, **FIELDS | {"disturbance": disturbance, "note": "by hand"})
    memory = started(path).store.entries[0].memory
    np.testing.assert_array_equal(memory.disturbance, disturbance)


@pytest.mark.parametrize(
    "changes",
    [
        {"format": np.inf},
        {"format": [1, 1]},
        {"format": 0},
        {"joints": "ab"},
        {"joints": [1, 2]},
        {"disturbance": np.ones((3, 2), complex)},
        {"disturbance": np.ones((3, 2), "datetime64[s]")},
        {"disturbance": np.full((3, 2), "1")},
        {"disturbance": np.full((3, 2), None)},
        {"disturbance": np.zeros((3, 2), [("x", float)])},
        {"disturbance": np.full((3, 2), np.nan)},
        {"disturbance": np.ones(6)},
        {"disturbance": np.ones((1, 2))},
        {"disturbance": np.ones((3, 3))},
        {"disturbance": np.zeros((13_000_000, 2), np.int8)},
    ],
    ids=lambda changes: str(next(iter(changes))),
)
def test_array_of_the_wrong_kind_is_reported(path, changes):
    np.savez(path, **FIELDS | changes)
    assert_cold(path, "is damaged, or is no warm-start file")


@pytest.mark.parametrize("kind", ["<f8", "<U0"])
def test_array_that_claims_more_than_any_memory_is_reported(path, kind):
    header = io.BytesIO()
    claim = {"descr": kind, "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, claim)
    np.savez(path, **{name: value for name, value in FIELDS.items() if name != "joints"})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("joints.npy", header.getvalue())
    assert_cold(path, "is damaged")


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_what_is_no_file_is_reported_and_left_alone(path, make):
    make(path)
    before = path.stat()
    assert_cold(path, "is not a regular file")
    with pytest.raises(InputError, match="is not a regular file"):
        write_archive(path, FIELDS, keep_earlier=True)
    assert path.stat().st_ino == before.st_ino


@pytest.mark.parametrize("name", ["~no-such-user/learned.npz", "x" * 300, "a\0b"], ids=len)
def test_impossible_path_is_reported(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_cold(name, "cannot be read")
    with pytest.raises(InputError, match="cannot be written"):
        write_archive(name, FIELDS, keep_earlier=True)
    assert not list(tmp_path.iterdir())
