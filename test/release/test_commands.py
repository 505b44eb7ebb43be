"""The `qdob` command's flags and JSON keys, and its numbers on the release's files."""

import json
import re
from pathlib import Path

import pytest

from qdob_ros.cli.main import main
from qdob_ros.control.parameter_file import load_config

pytestmark = pytest.mark.usefixtures("files")

COMMANDS = ["demo", "simulate", "check", "tune", "identify", "bode", "analyze", "reproduce"]
STICKING = 0.05
ARM = "parameters.yaml --motion motion.yaml"


@pytest.fixture
def qdob(capsys):
    def run(words, status=0):
        assert main([*words.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


def keys(data, prefix=""):
    """Return the dotted path of every key. `[]` stands for a list's items."""
    if isinstance(data, list):
        return {path for item in data for path in keys(item, f"{prefix}[]")}
    if not isinstance(data, dict):
        return set()
    paths = {f"{prefix}.{key}".lstrip("."): value for key, value in data.items()}
    return set(paths).union(*(keys(value, path) for path, value in paths.items()))


def figures(data):
    """Return `data` without its prose, which may be reworded, and with the start of long lists."""
    if isinstance(data, dict):
        prose = ("notes", "advice", "caveat", "problem", "delay_problem", "report", "figures")
        return {key: "…" if key in prose else figures(value) for key, value in data.items()}
    return [figures(item) for item in data[:5]] if isinstance(data, list) else data


@pytest.mark.parametrize("command", COMMANDS)
def test_command_keeps_its_flags(command, capsys, as_released):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = {}
    for flag, value in re.findall(r"^  (--[\w-]+)( \S+)?", capsys.readouterr().out, re.MULTILINE):
        flags[flag] = {"takes a value": bool(value)}
        if "{" in value:
            flags[flag] |= dict.fromkeys(value.strip(" {}").split(","), True)
    as_released(flags)


@pytest.mark.parametrize(
    "options", ["", "--observer dob --delay 0 --set dob.cutoff=15 --jitter 0.2 --loss 0.02"]
)
def test_simulate_gives_its_errors(options, qdob, as_released):
    result = qdob(f"simulate {ARM} --cycles 3 --log run.csv {options}")
    as_released(result, rel=STICKING)
    headings = set(Path("run.csv").read_text().partition("\n")[0].split(","))
    assert headings >= {"time", "joint2.reference", "joint2.position", "joint2.effort"}


def test_check_gives_its_margins(qdob, as_released):
    errors = "--inertia-error 0.2 --delay-error 1 --resonance 900 --damping 0.1"
    result = figures(qdob(f"check {ARM} {errors}"))
    # The release left out gravity's stiffness, which only an arm that carries itself does not have.
    text = Path("parameters.yaml").read_text().replace("gravity: true", "gravity: false")
    Path("parameters.yaml").write_text(
        text.replace("initial_effort: model", "carries_own_weight: true")
    )
    weightless = figures(qdob(f"check {ARM}"))["coupled"]["convergence_factor"]
    assert weightless < result["coupled"]["convergence_factor"] < 1.2 * weightless
    result["coupled"]["convergence_factor"] = weightless
    as_released(result, rel=1e-3)


def test_check_finds_a_long_delay_unstable(qdob):
    assert qdob(f"check {ARM} --delay 20", status=1)["stable"] is False


def test_tune_writes_a_stable_file(qdob, as_released):
    result = qdob(f"tune {ARM} --out tuned.yaml --inertia-error 0.1 --encoder-counts 1e6")
    as_released(dict.fromkeys(sorted(keys(result))))
    assert result["stable"] is True
    assert list(load_config("tuned.yaml").joints) == ["joint2", "joint3"]


def test_bode_gives_its_sensitivity(qdob, as_released):
    as_released(figures(qdob("bode parameters.yaml --joint joint3 --out bode")))


def test_identify_reads_the_bag(qdob, as_released):
    as_released(figures(qdob("identify bag --config parameters.yaml --out measured.yaml")), 1e-3)
    assert load_config("measured.yaml")["loop_delay"] == 1


def test_analyze_compares_the_bag_with_the_post_mortem(qdob, as_released):
    as_released(figures(qdob("analyze bag post_mortem.csv --start 0")), rel=1e-4)


def test_analyze_reports_on_the_post_mortem(qdob, as_released):
    words = "analyze post_mortem.csv --period 1 --config parameters.yaml --out report"
    as_released(figures(qdob(words)), rel=1e-4)
    assert Path("report/report.html").is_file()


def test_reproduce_keeps_its_keys(qdob, as_released):
    as_released(dict.fromkeys(sorted(keys(qdob("reproduce --only theory --out paper")))))
