import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Works in a folder with copies of the release's files, and its logs unpacked."""
    shutil.copytree(HERE / "files", tmp_path, dirs_exist_ok=True)
    (tmp_path / "bag").mkdir()
    with tarfile.open(tmp_path / "logs.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def released(request):
    """What the release gave in this test."""
    path = HERE / "released" / f"{request.module.__name__.rpartition('test_')[2]}.json"
    return json.loads(path.read_text(encoding="utf-8"))[request.node.name]


@pytest.fixture
def as_released(released):
    """Asserts that every released key is there, with its value. Numbers may be off by `rel`."""

    def check(present, rel=1e-6):
        _compare(released, present, rel, "result")

    return check


def _compare(old, new, rel, where):
    new = new.tolist() if isinstance(new, np.ndarray | np.generic) else new
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where} has lost {key}"
            _compare(value, new[key], rel, f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, value in enumerate(old):
            _compare(value, new[index], rel, f"{where}[{index}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=rel, abs=1e-9), where
    else:
        assert new == old, where
