"""The store stays within its bounds, and its file lasts across restarts."""

from dataclasses import replace

import numpy as np
import pytest
from qdob_ros.control.moves import store as store_module
from qdob_ros.control.moves.file import read_moves, store_path, write_moves
from qdob_ros.control.moves.store import MOST_MOVES, MoveStore
from support.repeated_moves import Cell

from qdob_ros.errors import InputError


@pytest.fixture(scope="module")
def learned():
    cell = Cell()
    cell.last_error = cell.learn()[1]
    return cell


@pytest.fixture
def file(learned, tmp_path):
    write_moves(path := tmp_path / "learned.moves.npz", learned.controller.moves.snapshot())
    return path


def restarted(file, changes=None):
    return Cell({"qdob.warm_start": str(file.with_name("learned.npz")), **(changes or {})})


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
    assert not cell.store.moves and "from another arm" in cell.controller.notices[0]
    write_moves(file, cell.controller.moves.snapshot())
    assert file.with_name(f"{file.name}.1").read_bytes() == content


def test_file_of_the_same_arm_is_replaced(learned, file):
    write_moves(file, learned.controller.moves.snapshot())
    assert list(file.parent.iterdir()) == [file]


def test_flipped_bit_or_a_cut_is_refused_or_changes_nothing(file):
    content, random = file.read_bytes(), np.random.default_rng(1)
    (original,) = read_moves(file).moves[0].memories
    for place in random.integers(len(content), size=150).tolist():
        flipped = bytes([content[place] ^ 1 << place % 8])
        file.write_bytes(content[:place] + (flipped + content[place + 1 :]) * (place % 5 > 0))
        try:
            (move,) = read_moves(file).moves
        except InputError as error:
            assert "damaged" in str(error)
        else:
            assert np.array_equal(move.memories[0].disturbance, original.disturbance)


def test_newer_format_and_efforts_past_the_limits_are_refused(learned, file):
    stored = learned.controller.moves.snapshot()
    (move,), (memory,) = stored.moves, stored.moves[0].memories
    wild = replace(move, memories=(replace(memory, disturbance=memory.disturbance + 9),))
    write_moves(file, replace(stored, moves=(wild,)))
    controller, content = restarted(file).controller, file.read_bytes()
    assert "cannot be this arm's" in controller.notices[0]
    for _ in range(2):
        controller.moves.save(controller.moves.snapshot())
    assert [each.read_bytes() for each in file.parent.glob("*.npz.*")] == [content]
    np.savez(file, format=2)
    assert "needs a newer qdob_ros" in restarted(file).controller.notices[0]


def test_file_lies_beside_the_warm_start_file():
    assert [str(store_path(each)) for each in ("a/b.npz", "b")] == ["a/b.moves.npz", "b.moves.npz"]


def test_full_store_drops_the_least_used_and_still_takes_in_a_new_program(learned):
    store, new = MoveStore(learned.controller.setup.limits), shapes(learned)

    def run(shape):
        found = store.find(shape)
        return store.count_run(found[0] if found else store.add(shape))

    old = [next(new) for _ in range(MOST_MOVES)]
    for shape in old * 3 + old[:1] * 20:
        run(shape)
    program = [next(new) for _ in range(5)]
    assert [run(shape).runs for shape in program * 2] == [1] * 5 + [2] * 5
    for _ in range(300):
        run(next(new))
    assert len(store.moves) == MOST_MOVES and store.find(old[0])[0].runs == 23
    assert sum(store.find(shape) is not None for shape in old) >= 200


def test_store_keeps_within_its_bytes(learned, monkeypatch):
    move, store = learned.store.get(1), MoveStore(learned.controller.setup.limits)
    monkeypatch.setattr(store_module, "MOST_BYTES", 10.5 * move.size)
    store.restore(replace(move, number=number) for number in range(1, 30))
    assert len(store.moves) == 10 and store.size == 10 * move.size
