"""Measures how moves are learned, on programs of five moves.

    python benchmarks/moves.py PART [CASE ...] [--out DIR]

A CASE is a name in `new_arms.cases`, or `shipped` for the stand-in with the shipped file. `--out`
keeps each case's files, and one that has been tuned there is not tuned again.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import move_baselines
import numpy as np
from move_programs import MOVES, STAND_IN_CENTER, TIMES, Cell
from new_arms import LOOP_DELAY, cases, commission, qdob

from qdob_ros.control.parameter_file import dump_config, load_config
from qdob_ros.design.wording import table
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.robot.program import Grip, Wait
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.program_sender import goal_figures
from qdob_ros.store.store import MOST_ENTRIES

ROUNDS = 10
PLAIN_ROUNDS = 3  # of the laws that do not learn
NEAR_MISSES = 200


class Arm(NamedTuple):
    name: str
    config: ControllerConfig
    plant: str
    center: np.ndarray
    encoder_counts: int
    peak: float


class Outcome(NamedTuple):
    """Each array has an entry for each goal."""

    rms: np.ndarray
    settling: np.ndarray
    ends: list
    controller: object


def prepared(name, root):
    """Return a case with its tuned file, for which it goes through commissioning if need be."""
    case = cases()["stand_in" if name == "shipped" else name]
    file = DEFAULT_CONFIG if name == "shipped" else root / name / "tuned.yaml"
    if name != "shipped" and not file.exists():
        commission(case, root / name)
    config = load_config(file, {"qdob.compensate": True, "qdob.learn_moves": True})
    motion = [] if name == "shipped" else ["--motion", motion_of(case, root / name)]
    running = root / f"{name}.running.yaml"
    running.write_text(dump_config(config), "utf-8")
    joints = qdob("check", running, *motion)["joints"].values()
    peak = max(joint["sensitivity_peak"] for joint in joints)
    center = STAND_IN_CENTER if isinstance(case.motion, str) else np.array(case.motion) + 0.2
    return Arm(name, config, case.plant, center, case.encoder_counts, peak)


def motion_of(case, folder):
    return case.motion if isinstance(case.motion, str) else folder / "motion.yaml"


def run(arm, program, changes=None, hook=None):
    """Run a program once. A fault is an error."""
    ends, controllers = [], []

    def watch(now, scene):
        controllers[:] = [scene.controller]
        while events := scene.controller.store.events:
            if (event := events.popleft()).phase != "started":
                ends.append(event)
        if hook:
            hook(now, scene)

    config = arm.config.replace(changes or {})
    program = replace(program, steps=(Wait(0.5), *program.steps, Wait(0.5)))
    result = simulate(config, program, 1, delay=LOOP_DELAY, plant=arm.plant, hook=watch)
    if result.fault:
        raise RuntimeError(f"{arm.name}, at {result.fault_time:.1f} s: {result.fault}")
    figures = goal_figures(program, result.time, result.reference, result.position)
    return Outcome(figures.rms[0], figures.settling[0], ends, controllers[0])


def run_plain(arm, program):
    return run(arm, program, {"qdob.learn_moves": False})


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def micro(values):
    return " ".join(f"{1e6 * value:.3g}" for value in np.atleast_1d(values))


def tracking(arm, transfers=False):
    """The error and the settling of the tenth run, beside learning off and tuned baselines."""
    cell = Cell(arm.config.joints, arm.center, 1, transfers)
    first, order = cell.rounds(PLAIN_ROUNDS)
    rest, later = cell.rounds(ROUNDS - PLAIN_ROUNDS)
    ours = slice(1, None, 2) if transfers else slice(None)
    learned = run(arm, cell.program(first + rest))
    plain = {"learning off": run_plain(arm, cell.program(first))}
    task = cell.program(cell.rounds(1)[0])
    for kind in ("dob", "pid") if arm.name != "shipped" else ():
        best = move_baselines.tuned(kind, arm.config, task, arm.encoder_counts, arm.peak, arm.plant)
        plain[kind] = move_baselines.run(best, arm.config, cell.program(first), arm.plant)

    def settling(times):
        return f"{1e3 * np.median(times):.0f} / {1e3 * np.max(times):.0f}"

    rows = [
        ("µrad RMS", *(f"move of {each:g} s" for each in TIMES), "settling, ms: median / worst")
    ]
    for name, outcome in plain.items():
        errors = np.ravel(outcome.rms)[ours]
        each = [micro(rms(errors[order == move])) for move in range(MOVES)]
        rows.append((name, *each, settling(np.ravel(outcome.settling)[ours])))
    every = np.append(order, later)
    for number in (1, 3, 5, ROUNDS):
        each = [micro(learned.rms[ours][every == move][number - 1]) for move in range(MOVES)]
        newest = learned.settling[ours][: number * MOVES][-MOVES * min(number, PLAIN_ROUNDS) :]
        rows.append((f"run {number}", *each, settling(newest) if number == ROUNDS else ""))
    return table(rows)


def transfers(arm):
    """The same, where a move that never comes again leads to each start."""
    return tracking(arm, transfers=True)


def trained(arm, folder, cell, moves=range(MOVES), rounds=ROUNDS):
    """Learn moves. Return the outcome, their order, and the parameters that start from it."""
    changes = {"qdob.warm_start": str(Path(folder) / "learned.npz")}
    steps, order = cell.rounds(rounds, moves)
    outcome = run(arm, cell.program(steps), changes)
    outcome.controller.file.save(outcome.controller.learned(complete=True))
    return outcome, order, changes


def freeze(_, scene):
    scene.controller.store.frozen = True


def restart(arm):
    """The first run after a restart, at the same speed and at others, and under softer gains."""
    cell = Cell(arm.config.joints, arm.center, 1)
    with tempfile.TemporaryDirectory() as folder:
        before, order, changes = trained(arm, folder, cell)
        last = np.array([before.rms[order == move][-1] for move in range(MOVES)])
        rows = [("last run before the restart", micro(last), "")]
        gains = [f"gains.{joint}.{name}" for joint in cell.joints for name in ("kp", "kd")]
        softer = {name: 0.7 * arm.config[name] for name in gains} | {"verify_stability": False}
        for label, stretch, more in (
            ("first run after it", 1.0, {}),
            ("10 % slower", 1.1, {}),
            ("10 % faster", 0.9, {}),
            ("gains times 0.7", 1.0, softer),
        ):
            goals = [cell.goal(move, stretch) for move in range(MOVES)]
            program = cell.program([step for goal in goals for step in (goal, cell.wait())])
            errors = run(arm, program, changes | more).rms
            plain = run(arm, program, more | {"qdob.learn_moves": False}).rms
            rows.append((label, micro(errors), f"learning off: {micro(plain)}"))
    return table(rows)


def near_misses(arm):
    """Moves that resemble a learned one, against the same with learning off."""
    cell = Cell(arm.config.joints, arm.center, 1)
    random, joints, steps, kinds = cell.random, len(cell.joints), [], []
    with tempfile.TemporaryDirectory() as folder:
        changes = trained(arm, folder, cell, (0, 1), 8)[2]
        for index in range(NEAR_MISSES):
            move, kind = index % 2, ("path", "one joint", "speed", "timing")[index // 2 % 4]
            size = 0.001 * 100 ** random.random() * random.choice([-1, 1])  # 1 to 100 mrad
            bend = {
                "path": random.uniform(-1, 1, joints),
                "one joint": np.eye(joints)[index % joints],
            }
            stretch = random.uniform(1.05, 1.4) if kind == "speed" else 1.0
            goal = cell.goal(move, stretch, bend=size * bend.get(kind, 0.0))
            goal = replace(goal, trapezoid=goal.trapezoid != (kind == "timing"))
            steps += [goal, Wait(round(random.uniform(0.2, 0.6), 2))]
            kinds.append(kind)
        # Frozen, so that no near miss is learned from one before it.
        ours = run(arm, cell.program(steps), changes, freeze)
    plain = run_plain(arm, cell.program(steps))
    ratios, kinds = ours.rms / plain.rms, np.array(kinds)
    rows = [("differs in", "RMS over that with learning off: all together", "worst")]
    for kind in dict.fromkeys(kinds):
        chosen = kinds == kind
        together = rms(ours.rms[chosen]) / rms(plain.rms[chosen])
        rows.append((kind, f"{together:.2f}", f"{ratios[chosen].max():.2f}"))
    return [*table(rows), f"{sum(end.learned for end in ours.ends)} ran with a known memory."]


def payloads(arm):
    """One move with and without a part, in random order."""
    scale = 1.0 if arm.plant.startswith("geared") else 0.02
    rows = [("part, kg", "told", "first run with it", "later with it", "later without")]
    for mass, told in ((0.1, False), (0.25, False), (0.5, False), (2, False), (0.5, True)):
        cell = Cell(arm.config.joints, arm.center, 1)
        holding = np.append(np.zeros(6, bool), cell.random.permutation(np.arange(18) % 2 == 0))
        steps = []
        for holds in holding:
            steps += [Grip(mass * scale * holds, told), Wait(0.4), cell.goal(1), Wait(0.35)]
        ours, plain = (each(arm, cell.program(steps)) for each in (run, run_plain))
        runs = np.flatnonzero(holding), np.flatnonzero(~holding)
        chosen = runs[0][:1], runs[0][-4:], runs[1][-4:]
        errors = [f"{micro(rms(ours.rms[at]))} ({micro(rms(plain.rms[at]))})" for at in chosen]
        rows.append((f"{mass * scale:g}", "yes" if told else "no", *errors))
    return [*table(rows), "µrad RMS, with learning off in brackets."]


def endurance(arm):
    """A thousand runs of the two shortest moves."""
    cell = Cell(arm.config.joints, arm.center, 1)
    rows = [("runs", "µrad RMS", "bytes in the store", "memories")]
    sizes = []

    def note(_, scene):
        store = scene.controller.store
        if sum(move.runs for move in store.entries) >= 100 * (len(sizes) + 1):
            sizes.append((store.size, sum(bool(move.memory) for move in store.entries)))

    order = [move for _ in range(500) for move in cell.random.permutation(2).tolist()]
    steps = [step for move in order for step in (cell.goal(move), Wait(0.2))]
    errors = run(arm, cell.program(steps), hook=note).rms.reshape(10, 100)
    for block, (each, size) in enumerate(zip(errors, sizes, strict=True)):
        each = each[20:] if block == 0 else each
        rows.append((f"to {100 * block + 100}", micro(rms(each)), *map(str, size)))
    return [*table(rows), "The first ten runs of each move are left out."]


def speed(arm):
    """The time of the controller's calls with a full store and with an empty one, in turns."""
    cell = Cell(arm.config.joints, arm.center, 1)
    with tempfile.TemporaryDirectory() as folder:
        outcome, _, changes = trained(arm, folder, cell, (2,), 3)
        known = outcome.controller
        (move,) = known.store.entries
        for number in range(2, MOST_ENTRIES + 1):
            shape = replace(move.shape, poses=move.shape.poses + 0.006 * number)
            known.store.restore([replace(move, number=number, shape=shape)])
        began = time.perf_counter()
        known.file.save(known.learned())
        writing, size = time.perf_counter() - began, known.file.path.stat().st_size
        program = cell.program(cell.rounds(2, (2,))[0])
        settings = {"learning off": {"qdob.learn_moves": False}, "empty": {}, "full": changes}
        times = {name: {"start": [], "command": [], "finish": []} for name in settings}
        for _ in range(3):
            for name, changes in settings.items():
                run(arm, program, changes, partial(time_calls, times[name]))
    rows = [("ms: median / 99.9 %", *times["full"])]
    for name, calls in times.items():
        figures = (1e3 * np.quantile(each, [0.5, 0.999]) for each in calls.values())
        rows.append((name, *(f"{median:.3f} / {most:.3f}" for median, most in figures)))
    return [
        *table(rows),
        f"The full store's file has {size / 1e6:.1f} MB, written in {writing:.2f} s.",
    ]


def time_calls(times, now, scene):
    """Have the controller's methods of these names timed."""

    def timed(method, durations):
        def call(*arguments):
            began = time.perf_counter()
            result = method(*arguments)
            durations.append(time.perf_counter() - began)
            return result

        return call

    if now == 0:
        for name, durations in times.items():
            setattr(scene.controller, name, timed(getattr(scene.controller, name), durations))


PARTS = {
    part.__name__: part
    for part in (tracking, transfers, restart, near_misses, payloads, endurance, speed)
}


def measure(part, root, name):
    return "\n".join([f"{name}: {PARTS[part].__doc__}", *PARTS[part](prepared(name, root))])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("names", nargs="*", metavar="CASE", default=["stand_in", "ur5_1"])
    parser.add_argument("--out", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        work = partial(measure, arguments.part, arguments.out or Path(scratch))
        for report in pool.map(work, arguments.names):
            print(report, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
