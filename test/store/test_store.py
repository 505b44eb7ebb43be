"""The store stays within its bounds, and its file lasts across restarts."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from support.repeated_moves import Cell
from support.stand_in_loop import POSE, Loop, waypoints

from qdob_ros.errors import InputError
from qdob_ros.store import store as store_module
from qdob_ros.store.file import read_file
from qdob_ros.store.store import MOST_ENTRIES, Store


@pytest.fixture(scope="module")
def learned():
    cell = Cell()
    cell.last_error = cell.learn()[1]
    return cell


@pytest.fixture
def file(learned, tmp_path):
    restarted(path := tmp_path / "learned.npz").controller.file.save(learned.controller.learned())
    return path


def restarted(file, changes=None):
    return Cell({"qdob.warm_start": str(file), **(changes or {})})


def shapes(learned):
    shape = learned.store.get(1).shape
    return (replace(shape, poses=shape.poses + 0.01 * index) for index in range(10**6))


def test_first_run_after_a_restart_is_as_good_as_the_last_before_it(learned, file):
    cell = restarted(file)
    assert cell.go() < 1.5 * learned.last_error and not cell.controller.notices
    assert (cell.last.move, cell.last.run) == (1, 6)


@pytest.mark.parametrize(
    "change",
    [
        {"feedforward.dynamics": False},
        {"sample_time": 0.00201},
        {
            "urdf": "",
            "initial_effort": "",
            "feedforward.dynamics": False,
            "feedforward.gravity": False,
        },
    ],
)
def test_file_of_another_arm_is_not_used_and_not_overwritten(file, change):
    content, cell = file.read_bytes(), restarted(file, change)
    assert not cell.store.entries and "from another arm" in cell.controller.notices[0]
    cell.controller.file.save(cell.controller.learned())
    assert file.with_name(f"{file.name}.1").read_bytes() == content


def test_file_of_the_same_arm_is_replaced(learned, file):
    restarted(file).controller.file.save(learned.controller.learned())
    assert list(file.parent.iterdir()) == [file]


def test_flipped_bit_or_a_cut_is_refused_or_changes_nothing(file):
    content, random = file.read_bytes(), np.random.default_rng(1)
    original = read_file(file).entries[0].memory
    for place in random.integers(len(content), size=150).tolist():
        flipped = bytes([content[place] ^ 1 << place % 8])
        file.write_bytes(content[:place] + (flipped + content[place + 1 :]) * (place % 5 > 0))
        try:
            (move,) = read_file(file).entries
        except InputError as error:
            assert "damaged" in str(error)
        else:
            assert np.array_equal(move.memory.disturbance, original.disturbance)


def test_newer_format_and_efforts_past_the_limits_are_refused(learned, file):
    stored = learned.controller.learned()
    (move,), memory = stored.entries, stored.entries[0].memory
    wild = replace(move, memory=replace(memory, disturbance=memory.disturbance + 9))
    restarted(file).controller.file.save(stored._replace(entries=(wild,)))
    controller, content = restarted(file).controller, file.read_bytes()
    assert "cannot be this arm's" in controller.notices[0]
    for _ in range(2):
        controller.file.save(controller.learned())
    assert [each.read_bytes() for each in file.parent.glob("*.npz.*")] == [content]
    np.savez(file, format=3)
    assert "needs a newer qdob_ros" in restarted(file).controller.notices[0]


def test_no_flipped_bit_in_the_directory_loses_an_entry_silently(learned, file):
    stored = learned.controller.learned()
    both = (*stored.entries, replace(stored.entries[0], number=2))
    restarted(file).controller.file.save(stored._replace(entries=both))
    content = file.read_bytes()
    for place in range(content.index(b"PK\1\2"), len(content)):
        file.write_bytes(content[:place] + bytes([content[place] ^ 0x40]) + content[place + 1 :])
        with suppress(InputError):
            assert len(read_file(file).entries) == 2


def test_periodic_motion_is_kept_for_any_told_payload_across_a_restart(tmp_path):
    def started(mass):
        loop = Loop(changes={"qdob.warm_start": str(tmp_path / "learned.npz")})
        loop.arm.set_payload(mass)
        loop.controller.set_payload(mass)
        loop.controller.repeat(waypoints([0, 0.5, 1], [POSE, POSE + 0.05, POSE], np.zeros((3, 6))))
        return loop

    first = started(0.1)
    cold = first.run(1.0)
    first.run(3.0)
    first.controller.file.save(first.controller.learned())
    second = started(0.11)
    assert not second.controller.notices
    assert np.std(second.run(1.5)[500:]) < np.std(cold[250:]) / 2


def test_full_store_drops_the_least_used_and_still_takes_in_a_new_program(learned):
    store, new = Store(learned.controller.setup.limits), shapes(learned)

    def run(shape):
        return store.start_run(shape)[0]

    old = [next(new) for _ in range(MOST_ENTRIES)]
    for shape in old * 3 + old[:1] * 20:
        run(shape)
    program = [next(new) for _ in range(5)]
    assert [run(shape).runs for shape in program * 2] == [1] * 5 + [2] * 5
    for _ in range(300):
        run(next(new))
    assert len(store.entries) == MOST_ENTRIES and store.find(old[0])[0].runs == 23
    assert sum(store.find(shape) is not None for shape in old) >= 200


def test_store_keeps_within_its_bytes(learned, monkeypatch):
    move, store = learned.store.get(1), Store(learned.controller.setup.limits)
    monkeypatch.setattr(store_module, "MOST_BYTES", 10.5 * move.size)
    store.restore(replace(move, number=number) for number in range(1, 30))
    assert len(store.entries) == 10 and store.size == 10 * move.size
