"""Finds the moves in a log, tells which are the same, and follows their error from run to run."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.sampling import interpolate
from qdob_ros.analysis.speed import trajectory_time
from qdob_ros.arrays import Array, Mask
from qdob_ros.store.matcher import Matcher
from qdob_ros.store.shape import POINTS, SHORTEST_MOVE, Shape
from qdob_ros.store.store import MOST_ENTRIES
from qdob_ros.units import SETTLED, main_joints, threshold_scale

_STILL = 1e-9  # rad in a sample; a reference that changes less does so only by rounding
_SHORTEST_REST = 0.008  # s; a motion that only reverses is still for less, and a new goal for more
_SHORTEST_MOVE = 0.05  # s; a shorter change is a controller that sets its reference to the arm
_LEAST_TRAVEL = 0.005  # rad; the same
_AT_REST = 0.06  # of a move's top speed; a log that begins more slowly begins with the move
_ERROR_POINTS = 200  # at which errors are compared
_COMPARED_RUNS = 32  # the newest of a move; more do not change the share that repeats
_MOST_RUNS = 20_000  # the newest; an hour has a tenth of that
_CALM = 0.15  # s; a swing passes its goal sooner, and what comes later is the gripper's work
_UNEVEN = " with changes of speed"
_FAULTED = " cut short by a fault"
_EVENT_LEAD = 0.1  # s by which a move's announcement may precede its first motion


@dataclass(frozen=True)
class Move:
    """The runs of one move, in their order."""

    name: str
    """The controller's number for it, or else a letter. Slowed runs have a name of their own."""

    starts: Array
    """In s."""

    durations: Array
    """In s."""

    rms: Array
    """Of the error during the move, over the main joints, in rad."""

    settling: Array
    """From the move's end until the error stays within `SETTLED`, in s. Infinite if it does not."""

    repeating_share: float
    """Of the mean square in the later half of the runs. NaN for a single run."""

    goal: Array
    """Where the reference ends in the first run, in rad by joint."""

    peak: float
    """Of the error in any run and main joint, in rad."""

    shape: Shape
    """That of the first run."""


@dataclass(frozen=True)
class Moves:
    """All moves of a log, in the order of their first runs."""

    each: tuple[Move, ...]

    @property
    def repeated(self) -> tuple[Move, ...]:
        """Those that ran more than once, each time at the same speed."""
        return tuple(x for x in self.each if len(x.starts) > 1 and not x.name.endswith(_UNEVEN))

    @property
    def worst_first(self) -> list[Move]:
        """All of them, by the error of their last runs."""
        return sorted(self.each, key=lambda move: -move.rms[-1])

    @property
    def repeating_share(self) -> float:
        """Of the mean square error of all runs. Nothing of a move that ran once repeats."""
        weights = [np.sum(move.rms**2 * move.durations) + 1e-300 for move in self.each]
        shares = np.nan_to_num([move.repeating_share for move in self.each])
        return float(np.average(shares, weights=weights))

    @property
    def start(self) -> float:
        """When the first run began, in s."""
        return float(self.each[0].starts[0])

    @property
    def end(self) -> float:
        """When the last run ended, in s."""
        return max(float(move.starts[-1] + move.durations[-1]) for move in self.each)


@dataclass(frozen=True)
class _Run:
    """The rows of a log's samples: the first and the last of the move, and the last of its wait."""

    first: int
    last: int
    waits_until: int

    name: str | None


def find_moves(log: Log, prismatic: Mask, start: float = 0.0) -> Moves | None:
    """Return the moves that begin and end at rest after `start` in s, or None if under two do."""
    if log.reference is None or log.error is None:
        return None
    scale = threshold_scale(prismatic)
    own_time, speeds = trajectory_time(log), log.speeds()
    runs = [
        run for run in _runs(log, own_time, log.reference, scale) if log.time[run.first] >= start
    ]
    if len(runs) < 2:
        return None
    main = main_joints(prismatic)
    faults = [event.time for event in log.events if event.kind == "fault"]
    groups: dict[str, list[_Run]] = {}
    for name, run in _named(own_time, log.reference, runs[-_MOST_RUNS:], scale):
        pace = "" if speeds is None else _pace(speeds[run.first + 1 : run.last])
        faulted = any(log.time[run.first] < x <= log.time[run.last] + _EVENT_LEAD for x in faults)
        groups.setdefault(name + pace + _FAULTED * faulted, []).append(run)
    moves = []
    for name, each in groups.items():
        shape = _shape(own_time, log.reference, each[0], scale)
        moves.append(_move(name, each, log.time, log.error, main, shape))
    return Moves(tuple(moves))


def named_alike(first: Moves, second: Moves, prismatic: Mask, blur: float) -> tuple[Moves, Moves]:
    """Return the moves of two logs of one arm, with one name for one move.

    `blur` is the longer sample time in s. A controller's number goes before a letter.
    """
    ours, theirs = ({_label(x): x for x in reversed(moves.each)} for moves in (first, second))
    labels = list(ours)[:MOST_ENTRIES]
    matcher = Matcher(threshold_scale(prismatic), np.zeros_like(prismatic), len(labels))
    for index, label in enumerate(labels):
        matcher.add(index, ours[label].shape)
    unused = (name for name in map(_letters, itertools.count()) if name not in ours)
    renamed: tuple[dict[str, str], dict[str, str]] = ({}, {})
    for label, move in reversed(theirs.items()):
        if match := matcher.find(move.shape, blur):
            matcher.remove(match.number)
            pair = (labels[match.number], label)
            numbers = dict.fromkeys(filter(str.isdigit, pair))
            is_free = pair[0].isdigit() or label not in ours
            name = "/".join(numbers) if numbers and is_free else pair[0]
            renamed[0][pair[0]] = renamed[1][label] = name
        elif not label.isdigit():
            renamed[1][label] = next(unused)
        elif label in ours:
            renamed[1][label] = f"{label}b"
    return _renamed(first, renamed[0]), _renamed(second, renamed[1])


def _label(move: Move) -> str:
    return move.name.partition(" ")[0]


def _renamed(moves: Moves, labels: dict[str, str]) -> Moves:
    def name(move: Move) -> str:
        return move.name.replace(label := _label(move), labels.get(label, label), 1)

    return Moves(tuple(replace(move, name=name(move)) for move in moves.each))


def _pace(speeds: Array) -> str:
    if np.ptp(speeds):
        return _UNEVEN
    return f" at {100 * speeds[0]:.3g} %" if speeds[0] < 1 else ""


def _runs(log: Log, time: Array, reference: Array, scale: Array) -> Iterator[_Run]:
    """`time` is the trajectories' own, so that a pause ends no move."""
    moving = np.zeros(len(reference) - 1, bool)
    for column in reference.T:
        moving |= np.abs(np.diff(column)) > _STILL
    if not len(steps := np.flatnonzero(moving)):
        return
    announced = {
        int(steps[index]): event.subjects[0]
        for event in log.events
        if event.kind == "move"
        and (index := np.searchsorted(steps, np.searchsorted(log.time, event.time))) < len(steps)
        and time[steps[index]] - np.interp(event.time, log.time, time) < _EVENT_LEAD
    }
    rested = (np.diff(steps) > 2) & (time[steps[1:]] - time[steps[:-1] + 1] >= _SHORTEST_REST)
    cuts = np.flatnonzero(rested | np.isin(steps[1:], list(announced))) + 1
    firsts, lasts = steps[np.append(0, cuts)], steps[np.append(cuts - 1, -1)] + 1
    long = time[lasts] - time[firsts] >= _SHORTEST_MOVE
    spans = [
        (int(first), int(last))
        for first, last in zip(firsts[long], lasts[long], strict=True)
        if (np.ptp(reference[first : last + 1], axis=0) > _LEAST_TRAVEL * scale).any()
    ]
    for (first, last), (following, _) in zip(spans, [*spans[1:], (len(time) - 1, 0)], strict=False):
        # A log may begin with a move, but one that it ends in is not whole.
        if last < len(time) - 1 and (first > 0 or _starts_at_rest(reference[: last + 1])):
            yield _Run(first, last, following, announced.get(first))


def _starts_at_rest(reference: Array) -> bool:
    steps = np.abs(np.diff(reference, axis=0)).max(axis=1)
    return bool(steps[0] < _AT_REST * steps.max())


def _named(
    time: Array, reference: Array, runs: list[_Run], scale: Array
) -> Iterator[tuple[str, _Run]]:
    """Name the runs by the controller's numbers or, where it gave none, as it would have."""
    matcher, count = Matcher(scale, np.zeros(len(scale), dtype=bool), MOST_ENTRIES), 0
    for run in runs:
        if (name := run.name) is None:
            shape = _shape(time, reference, run, scale)
            # The move has begun and ended somewhere between two samples.
            blur = shape.duration / (run.last - run.first)
            learned = shape.length(scale) >= SHORTEST_MOVE
            if match := matcher.find(shape, blur) if learned else None:
                name = _letters(match.number)
            else:
                if count >= MOST_ENTRIES:
                    matcher.remove(count - MOST_ENTRIES)
                matcher.add(count, shape)
                name, count = _letters(count), count + 1
        yield name, run


def _shape(time: Array, reference: Array, run: _Run, scale: Array) -> Shape:
    duration = float(time[run.last] - time[run.first])
    return Shape.of(_resampled(time, reference, run, 2 * POINTS - 1), duration, scale)


def _letters(number: int) -> str:
    """Count from A, as a spreadsheet does its columns."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _resampled(time: Array, values: Array, run: _Run, points: int) -> Array:
    rows = slice(run.first, run.last + 1)
    at = np.linspace(time[run.first], time[run.last], points)
    return interpolate(time[rows], values[rows], at, 0.0)[0]


def _move(name: str, runs: list[_Run], time: Array, error: Array, main: Mask, shape: Shape) -> Move:
    rms, settling = [], []
    for run in runs:
        rms.append(math.sqrt(np.mean(error[run.first : run.last + 1, main] ** 2)))
        waiting = slice(run.last, max(run.waits_until, run.last + 1))
        settling.append(_settling_time(time[waiting], np.abs(error[waiting, main]).max(axis=1)))
    firsts, lasts = time[[run.first for run in runs]], time[[run.last for run in runs]]
    share = math.nan
    if len(runs) > 1:
        later = runs[-int(np.clip(len(runs) // 2, 2, _COMPARED_RUNS)) :]
        errors = np.array([_resampled(time, error, run, _ERROR_POINTS)[:, main] for run in later])
        scatter = errors.var(axis=0, ddof=1).mean()
        share = float(np.clip(1 - scatter / max(np.mean(errors**2), 1e-300), 0, 1))
    peak = max(float(np.abs(error[run.first : run.last + 1, main]).max()) for run in runs)
    figures = (firsts, lasts - firsts, np.array(rms), np.array(settling))
    return Move(name, *figures, share, shape.poses[-1], peak, shape)


def _settling_time(time: Array, distance: Array) -> float:
    """Return the time from a wait's start until the arm is near its goal, and stays so a while."""
    edges = np.flatnonzero(np.diff(distance <= SETTLED, prepend=False, append=False))
    firsts, stops = edges[::2], edges[1::2]
    lasting = (stops == len(time)) | (time[stops - 1] - time[firsts] >= _CALM)
    return float(time[firsts[lasting][0]] - time[0]) if lasting.any() else math.inf
