"""An earlier file survives a command that is run again, and no input ends in a hang."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.command import qdob

from qdob_ros.cli.outputs import keeping_earlier
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import InputError
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.urdf import read_urdf

ARM = """\
/**/qdob_controller:
  ros__parameters:
    joints: [joint1]
    sample_time: 0.01
    loop_delay: 0
    qdob: {period: 1.0, harmonic_cutoff: 10.0, inverse_model_cutoff: 20.0}
    gains: {joint1: {kp: 1.0, kd: 0.2, inertia: 0.008}}
    limits: {joint1: {effort: 4.0}}
"""
ALIASES = "a0: &a0 [1, 1, 1, 1]\n" + "".join(
    f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 9)}]\n" for level in range(1, 14)
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("arm.yaml").write_text(ARM)


@pytest.mark.parametrize(
    ("words", "name", "kept"),
    [
        ("simulate arm.yaml --cycles 1 --log run.csv", "run.csv", "run.1.csv"),
        ("tune arm.yaml --out tuned.yaml", "tuned.yaml", "tuned.1.yaml"),
        ("bode arm.yaml --out .", "bands.png", "bands.1.png"),
        ("analyze log.csv --out .", "report.html", "report.1.html"),
    ],
)
def test_earlier_file_is_kept_beside_the_new_one_and_named(words, name, kept):
    rows = (f"{sample / 100},{sample % 20}" for sample in range(100))
    Path("log.csv").write_text("\n".join(["time,elbow.error", *rows]))
    Path(name).write_text("earlier")
    answer = qdob(*words.split())
    assert answer.status == 0 and kept in answer.errors
    assert Path(kept).read_text() == "earlier" != Path(name).read_text(errors="replace")


def test_files_of_one_run_get_one_number_and_come_back_if_nothing_replaces_them():
    for name in ("a.csv", "b.png", "b.1.png"):
        Path(name).write_text(name)
    with keeping_earlier(Path("a.csv"), Path("b.png")):
        Path("a.csv").write_text("new")
    contents = {path.name: path.read_text() for path in Path().glob("[ab].*")}
    assert contents == {"a.csv": "new", "a.2.csv": "a.csv", "b.png": "b.png", "b.1.png": "b.1.png"}


def test_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "qdob_ros", "check", "arm.yaml"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.parametrize(
    "value",
    [
        *("!!bool maybe", "!!float ''", "!!int [1]", "!!map 1", "!!set {a}", "!!binary YQ=="),
        *("!!timestamp x", "!degrees 90", "!!python/name:os.getcwd ''", "&a [*a]"),
    ],
)
def test_tag_is_refused_in_a_file_and_on_the_command_line(value):
    Path("arm.yaml").write_text(ARM.replace("0.01", value))
    with pytest.raises(InputError, match="line 4"):
        load_config("arm.yaml")
    answer = qdob("simulate", "--set", f"sample_time={value}")
    assert answer.status == 2 and "--set" in answer.errors


def test_aliases_that_stand_for_billions_of_values_are_refused():
    indented = "".join(f"    {line}\n" for line in ALIASES.splitlines())
    Path("arm.yaml").write_text(ARM + indented)
    Path("motion.yaml").write_text(f"{ALIASES}format: *a13")
    with pytest.raises(InputError, match="aliases stand for more than"):
        load_config("arm.yaml")
    with pytest.raises(InputError, match="aliases stand for more than"):
        load_motion("motion.yaml", ["joint1"])


def test_node_name_with_many_wildcards_is_matched_or_refused():
    Path("arm.yaml").write_text(ARM.replace("/**", "/**" * 8))
    assert load_config("arm.yaml", node="/a" * 60 + "/qdob_controller").joints == ("joint1",)
    assert load_config("arm.yaml", node="/a" * 60 + "/renamed").joints == ("joint1",)
    Path("arm.yaml").write_text(ARM.replace("/**", "/**" * 40))
    with pytest.raises(InputError, match="at most 8"):
        load_config("arm.yaml")


def chain(links):
    joints = (
        f'<joint name="j{n}" type="{"fixed" if n else "continuous"}"><parent link="l{n}"/>'
        f'<child link="l{n + 1}"/></joint><link name="l{n + 1}"/>'
        for n in range(links - 1)
    )
    return f'<robot><link name="l0"/>{"".join(joints)}</robot>'


def test_urdf_is_read_up_to_its_limit_of_links():
    assert read_urdf(chain(2000)).tip == "l1999"
    with pytest.raises(InputError, match="30000 links, and the limit is 2000"):
        read_urdf(chain(30_000))


def test_command_that_fails_while_it_writes_leaves_the_earlier_files_and_no_half_one():
    old, new = Path("old.csv"), Path("new.csv")
    old.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), keeping_earlier(old, new):
        for path in (old, new):
            path.write_text("half")
        raise KeyboardInterrupt
    assert old.read_text() == "earlier" and [*Path().glob("*.csv")] == [old]


@pytest.mark.parametrize(
    ("words", "work"),
    [
        ("tune package://qdob_ros/config/paper.yaml --out /proc/tuned.yaml", "tune.tune"),
        ("identify run.csv --plot /proc/a.png", "identify.read_log"),
        ("simulate --log /proc/run.csv", "simulate.simulate"),
        ("init arm.urdf --driver ur --out /proc/arm", "init.read_urdf"),
        ("analyze run.csv --out /proc/report", "analyze._examine"),
        ("bode package://qdob_ros/config/paper.yaml --out /proc/bode", "bode.bode"),
    ],
)
def test_output_that_cannot_be_written_is_found_before_the_work(monkeypatch, words, work):
    monkeypatch.setattr(f"qdob_ros.cli.{work}", lambda *_, **__: pytest.fail("it began"))
    answer = qdob(*words.split())
    assert answer.status == 2 and "nothing can be written in /proc" in answer.errors
