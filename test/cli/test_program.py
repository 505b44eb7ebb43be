"""`qdob simulate` and `qdob demo` run a program of moves, and `qdob check` covers learning them."""

from pathlib import Path

import pytest
from support.command import qdob
from support.small_arms import RAIL, write_arm

from qdob_ros.parameters.shipped import DEFAULT_CONFIG, shipped_file
from qdob_ros.robot.program import PICK_AND_PLACE, load_program
from qdob_ros.robot.urdf import STAND_IN_JOINTS

SHORT = """format: 1
steps:
  - {move: {joint1: 0.3, joint2: 0.3, joint3: -0.3, joint4: 0.3, joint5: 0.3, joint6: 0.3},
     time: 0.6}
  - {move: {joint1: 0, joint2: 0, joint3: 0, joint4: 0, joint5: 0, joint6: 0}, time: 0.6}
  - wait: 0.1
"""


@pytest.fixture
def program(tmp_path):
    (tmp_path / "program.yaml").write_text(SHORT)
    return tmp_path / "program.yaml"


@pytest.mark.long
def test_demo_shows_the_shipped_tuning_learning_a_program(program, tmp_path):
    status, demo, _ = qdob("demo", "--program", program, "--cycles", 5, "--out", tmp_path, "--json")
    learned, off, dob = (max(demo[law]["move_rms"][-1]) for law in ("qdob", "off", "dob"))
    assert status == 0 and learned < min(off, dob) / 3
    assert Path(demo["picture"]).read_bytes().startswith(b"\x89PNG")


def test_simulate_gives_a_column_for_each_move(program):
    status, text, _ = qdob("simulate", "--program", program, "--cycles", 1)
    assert status == 0 and "move 2" in text and "round 1.3 s" in text


def test_joint_that_a_move_leaves_out_stays_from_round_to_round(program):
    program.write_text(
        "format: 1\nsteps: [{move: {joint1: 1}, time: 1}, {move: {joint2: 0.5}, time: 1}]"
    )
    assert load_program(program, STAND_IN_JOINTS).poses[:, :3].tolist() == [[1, 0.5, 0]] * 2
    assert len(load_program(PICK_AND_PLACE, STAND_IN_JOINTS).poses) == 3


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("[]", "1 to 1000"),
        ("[{wait: 1}]", "no move"),
        ("[{speed_factor: 0}]", "step 1: speed_factor is 0"),
        ("[{move: {joint1: 1}, time: 1, pause: {at: 2, for: 1}}]", "the move ends at 1 s"),
        ("[{move: {elbow: 1}, time: 1}]", "step 1: move has the key 'elbow'"),
        ("[{move: {joint1: 1}}]", "step 1: it lacks time"),
        ("[{move: {joint1: 1}, time: 1, wait: 1}]", "step 1: it has the key"),
        ("[{move: {joint1: 1}, time: 1}, {wait: -1}]", "step 2: wait is -1 s"),
        ("[{move: {joint1: 2}, time: 0.1}, {move: {joint1: 0}, time: 2}]", "Step 1 was refused"),
    ],
)
def test_mistake_in_a_program_is_named(program, steps, words):
    program.write_text(f"format: 1\nsteps: {steps}")
    status, _, errors = qdob("simulate", "--program", program, "--cycles", 1)
    assert status == 2 and words in errors


def test_check_says_whether_moves_are_learned_and_whether_their_file_fits(tmp_path):
    assert qdob("check", DEFAULT_CONFIG, "--json").output["moves"]["learns"]
    assert "qdob.learn_moves is off" in qdob("check", shipped_file("paper.yaml")).output
    file = Path(write_arm(tmp_path, RAIL)[0])
    asked = f"      learn_moves: true\n      warm_start: {tmp_path}/l.npz\n      period:"
    file.write_text(file.read_text().replace("      period:", asked))
    (tmp_path / "l.moves.npz").write_text("no archive")
    assert "l.moves.npz is damaged" in qdob("check", file).output


SLOWED = """format: 1
steps:
  - {move: {joint1: 0.3, joint2: 0.3}, time: 0.6}
  - wait: 0.2
  - {move: {joint1: 0, joint2: 0}, time: 0.8, pause: {at: 0.2, for: 0.9}}
  - wait: 0.2
  - speed_factor: 0.5
  - {move: {joint1: 0.3, joint2: 0.3}, time: 0.6}
  - wait: 0.2
  - {move: {joint1: 0, joint2: 0}, time: 0.8}
  - wait: 0.2
"""


def test_program_slows_and_pauses_and_the_analysis_keeps_those_runs_apart(program, tmp_path):
    program.write_text(SLOWED)
    log = tmp_path / "run.csv"
    assert qdob("simulate", "--program", program, "--cycles", 2, "--log", log).status == 0
    report = qdob("analyze", log, "--json", "--out", tmp_path / "report").output
    moves = {move["name"]: move["durations"] for move in report["moves"]["each"]}
    assert list(moves) == ["A", "B with changes of speed", "A at 50 %", "B at 50 %"]
    assert [each[-1] for each in moves.values()] == pytest.approx([0.6, 1.7, 1.2, 1.6], abs=0.03)
    assert any("speed factor was below 1" in note for note in report["notes"])
