"""Whatever is at `qdob.warm_start` loads right, or is reported and the arm starts cold."""

import io
import os
import zipfile

import numpy as np
import pytest
from qdob_ros.control.learning.profile import Profile, read_profile, write_profile
from qdob_ros.control.learning.store import ProfileStore
from support.rigid_joints import INERTIA, JOINTS, config

from qdob_ros.errors import InputError

SMALL = Profile(JOINTS, np.array([0, 0, *INERTIA]), np.ones((2, 2)), np.arange(6).reshape(3, 2) / 7)
FIELDS = {"format": 1, **vars(SMALL)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "learned.npz"


def loaded(path):
    """Return the profile that a controller starts with, and what it reports."""
    notices = []
    store = ProfileStore(config({"qdob.warm_start": str(path)}), None, notices.append)
    return store.newest, " ".join(notices)


def assert_cold(path, reason):
    profile, notices = loaded(path)
    assert profile is None
    assert reason in notices
    assert notices.endswith("The arm starts cold.")


def refusals(path, contents, expected):
    """Return how many of the `contents` are refused. The others must give what is `expected`."""
    refused, fields = 0, vars(expected).values()
    with path.open("r+b", buffering=0) as file:
        for content in contents:
            os.pwrite(file.fileno(), content, 0)
            file.truncate(len(content))
            try:
                assert all(map(np.array_equal, vars(read_profile(path)).values(), fields))
            except InputError:
                refused += 1
    return refused


def flipped(whole, offsets):
    for offset in offsets:
        for bit in range(8):
            yield whole[:offset] + bytes([whole[offset] ^ 1 << bit]) + whole[offset + 1 :]


@pytest.mark.long
def test_any_flipped_bit_is_refused_or_changes_nothing(path):
    write_profile(path, SMALL)
    whole = path.read_bytes()
    assert refusals(path, flipped(whole, range(len(whole))), SMALL) > 4 * len(whole)


def test_flipped_bit_in_a_long_arrays_header_is_refused(path):
    # A long array's header is read well before its checksum, and may name fewer rows.
    long = Profile(SMALL.joints, SMALL.arm, SMALL.shape, np.ones((3001, 2)))
    write_profile(path, long)
    whole = path.read_bytes()
    header = range(whole.rindex(b"{'descr'"), whole.index(b"(3001, 2)") + 16)
    assert refusals(path, flipped(whole, header), long) == 8 * len(header)


def test_file_that_ends_early_is_refused(path):
    write_profile(path, SMALL)
    whole = path.read_bytes()
    assert refusals(path, (whole[:length] for length in range(len(whole))), SMALL) == len(whole)


@pytest.mark.parametrize("kind", [np.float32, ">f8", np.int8])
def test_users_own_archive_loads(path, kind):
    disturbance = np.asfortranarray(np.arange(6).reshape(3, 2), kind)
    np.savez_compressed(path, **FIELDS | {"disturbance": disturbance, "note": "by hand"})
    profile, notices = loaded(path)
    assert not notices
    np.testing.assert_array_equal(profile.disturbance, disturbance)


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
    assert_cold(path, "is damaged, or is no learned profile")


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
        write_profile(path, SMALL)
    assert path.stat().st_ino == before.st_ino


@pytest.mark.parametrize("name", ["~no-such-user/learned.npz", "x" * 300, "a\0b"], ids=len)
def test_impossible_path_is_reported(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_cold(name, "cannot be read")
    with pytest.raises(InputError, match="cannot be written"):
        write_profile(name, SMALL)
    assert not list(tmp_path.iterdir())
