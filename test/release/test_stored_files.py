"""What 219462c stored opens whole, and what it had learned goes on acting."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.analysis.logs.run_file import with_run_file
from qdob_ros.control.parameter_file import load_config
from qdob_ros.nodes.common.startup import build_controller
from qdob_ros.robot.program import load_program
from qdob_ros.simulation.closed_loop import simulate

STICKING = 0.25


@pytest.fixture
def config(files):
    shutil.copytree("219462c", ".", dirs_exist_ok=True)
    return load_config(
        "parameters.yaml", {"qdob.learn_moves": True, "qdob.warm_start": "learned.npz"}
    )


def moves(controller):
    return [
        [
            *(x.number, x.runs, x.shape.duration, x.last_error),
            [[memory.runs, float(np.abs(memory.disturbance).sum())] for memory in [x.memory]],
        ]
        for x in controller.store.entries
        if not x.shape.periodic
    ]


def test_program_file_gives_its_steps(config, as_released):
    program = load_program("program.yaml", config.joints)
    as_released({"starts": program.starts, "poses": program.poses, "duration": program.duration})


def test_two_files_become_one_that_has_all_of_both(config, released, as_released):
    before = {name: Path(name).read_bytes() for name in ("learned.npz", "learned.moves.npz")}
    for _ in ("from the two files", "from the one"):
        controller = build_controller(config)
        assert not controller.notices
        as_released(released | {"moves": moves(controller)})
        program = load_program("program.yaml", config.joints)
        for name, motion in (("program", program), ("periodic", "motion.yaml")):
            assert simulate(config, motion, 1).cycle_rms[0] < (1 + STICKING) * released[name]
        controller.file.save(controller.learned())
    assert {path.name for path in Path().glob("learned*")} == {
        "learned.npz",
        *(f"{name}.1" for name in before),
    }
    assert all(Path(f"{name}.1").read_bytes() == content for name, content in before.items())


def test_moves_open_without_a_periodic_motion_beside_them(config):
    Path("learned.npz").unlink()
    assert len(build_controller(config).store.entries) == 2


def test_flipped_bit_in_the_directory_of_the_moves_loses_none_silently(config):
    file, whole = Path("learned.moves.npz"), moves(build_controller(config))
    content = file.read_bytes()
    entry = content.rindex(b"PK\1\2", 0, content.rindex(b"1/shape.npy"))
    # The lengths of the entry before hide this one, and its own name renames it.
    for place in range(entry - 32, entry + 60):
        file.write_bytes(content[:place] + bytes([content[place] ^ 0x40]) + content[place + 1 :])
        controller = build_controller(config)
        assert moves(controller) == whole or "damaged" in controller.notices[0]


def test_run_file_gives_its_fault_and_its_parameters(config):
    with tarfile.open("run.tar.xz") as archive:
        for member in archive:
            Path(member.name).write_bytes(archive.extractfile(member).read())
    log = with_run_file(read_log("run.csv"), Path("run.csv"))
    (fault,) = log.events
    assert fault.time == pytest.approx(0.336) and fault.text.startswith("joint2 is in a growing")
    assert log.parameters["gains.joint2.kp"] == 9.0 and len(log.disturbance.time) > 80
    assert {"ringing", "fault"} <= {finding.cause for finding in examine(log).findings}
