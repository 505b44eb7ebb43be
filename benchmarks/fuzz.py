"""Feeds one of our readers damaged files, with atheris. Only a `QdobError` may come out.

    pip install atheris
    python benchmarks/fuzz.py csv|bag|parameters|motion|program|moves|run [libFuzzer's options]

It starts from files of the first release and of the tests. `-max_total_time=300` bounds a run. An
input that crashes or hangs is saved in the working folder. Keep its kind in `test/test_fuzzed.py`.
"""

import io
import shutil
import sys
import tarfile
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "test"))

with atheris.instrument_imports(include=["qdob_ros"]):
    from qdob_ros.analysis.examination import examine
    from qdob_ros.analysis.logs.log import Event, Signal
    from qdob_ros.analysis.logs.read import read_log
    from qdob_ros.analysis.logs.run_file import with_run_file, write_run_file
    from qdob_ros.analysis.report import wording
    from qdob_ros.control.parameter_file import load_config
    from qdob_ros.errors import QdobError
    from qdob_ros.parameters.shipped import DEFAULT_CONFIG
    from qdob_ros.robot.model import RobotModel
    from qdob_ros.robot.motion import load_motion
    from qdob_ros.robot.program import Goal, Program, Wait, load_program
    from qdob_ros.store.file import read_file

from support import example_bags, example_runs  # noqa: E402

CONFIG = load_config(DEFAULT_CONFIG)
SCRATCH = Path(tempfile.mkdtemp())
PART = b"\n--part--\n"


def analyse(log):
    run = examine(log)
    wording.summary(run)
    for finding in run.findings:
        wording.changes_text(finding)


def csv_files():
    with tarfile.open(ROOT / "test/release/files/logs.tar.xz") as archive:
        texts = [archive.extractfile("post_mortem.csv").read()]
    texts += [path.read_bytes() for path in (ROOT / "test/analysis/logs/cases").iterdir()]
    return [b"\n".join(text.splitlines()[:40]) for text in texts]


def bag_files():
    messages = example_bags.context_messages(20)
    mcap = next(example_bags.write_bag(SCRATCH / "mcap", messages).glob("*.mcap"))
    sqlite = example_bags.write_humble_bag(SCRATCH / "seed", messages)
    return [path.read_bytes() for path in (mcap, *sqlite.glob("*.db3"))]


def run_files():
    (SCRATCH / "input.csv").write_text("time")
    fault, estimate = Event(9.0, "fault", "A fault."), Signal(LOG.time[:3], LOG.effort[:3])
    write_run_file(SCRATCH / "input.csv", example_runs.PARAMETERS, fault, estimate)
    return [(SCRATCH / "input.run").read_bytes()]


def moves_files():
    """Return a store's members with `PART` between them, as a zip's checksums stop any change."""
    from qdob_ros.simulation.closed_loop import simulate

    config, controllers = CONFIG.replace({"qdob.warm_start": str(SCRATCH / "seed.npz")}), []
    steps = (Goal(CONFIG.gains.kp * 0 + 0.05, 0.3), Wait(0.4), Goal(CONFIG.gains.kp * 0, 0.3))
    program = Program(CONFIG.joints, (*steps, Wait(0.4)))
    simulate(config, program, 2, hook=lambda _, scene: controllers.append(scene.controller))
    known = controllers[-1].moves
    known.teaching.complete()
    known.save(known.snapshot())
    with zipfile.ZipFile(known.path) as archive:
        parts = [
            part for name in archive.namelist() for part in (name.encode(), archive.read(name))
        ]
    return [PART.join(parts), known.path.read_bytes()]


def read_store(path):
    if PART in (data := path.read_bytes()):
        parts, packed = data.split(PART), io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in dict(zip(parts[::2], parts[1::2], strict=False)).items():
                archive.writestr(name[:100].decode("latin-1").replace("\0", "") or "_", content)
        path.write_bytes(packed.getvalue())
    read_file(path)


def files(*patterns):
    return lambda: [path.read_bytes() for each in patterns for path in ROOT.glob(each)]


MODEL, LOG = RobotModel.of(CONFIG), example_runs.periodic_log(2e-3, rows=slice(0, None, 10))
TARGETS = {
    "csv": (csv_files, ".csv", lambda path: analyse(read_log(path))),
    "bag": (bag_files, ".mcap", lambda path: analyse(read_log(path))),
    "run": (run_files, ".run", lambda path: analyse(with_run_file(LOG, path.with_suffix(".csv")))),
    "parameters": (files("config/*.yaml"), ".yaml", load_config),
    "motion": (files("config/motions/*"), ".yaml", lambda x: load_motion(x, CONFIG.joints, MODEL)),
    "program": (files("config/motions/p*"), ".yaml", lambda x: load_program(x, CONFIG.joints)),
    "moves": (moves_files, ".npz", read_store),
}


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        raise SystemExit(__doc__)
    seeds, suffix, read = TARGETS[sys.argv[1]]
    corpus, path = SCRATCH / "corpus", SCRATCH / f"input{suffix}"
    corpus.mkdir()
    for number, seed in enumerate(seeds()):
        (corpus / str(number)).write_bytes(seed)
    warnings.simplefilter("ignore")

    def attempt(data):
        path.write_bytes(data)
        try:
            read(path)
        except QdobError:
            return

    atheris.Setup([sys.argv[0], "-timeout=20", *sys.argv[2:], str(corpus)], attempt)
    try:
        atheris.Fuzz()
    finally:
        shutil.rmtree(SCRATCH)


if __name__ == "__main__":
    main()
