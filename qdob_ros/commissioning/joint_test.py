"""Chooses each pulse for one joint from what the pulses before it did.

There is no feedback and no gravity feedforward: with a wrong sign, both would throw the arm. The
pulses start from zero torque, far too small to move anything, and grow until the joint moves.

A frozen encoder, and a brake that opens late, look like a joint that sticks. So the pulses stop
growing when they would move a free joint of the file's inertia by about the test's travel. None
exceeds the effort limit, or what `effort_rate` can reach in 20 ms.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.commissioning.fit import Fit, fit_pulses
from qdob_ros.commissioning.pulses import Response, doublet, free_travel, pulse, ramp_length
from qdob_ros.units import Units, threshold_scale, units_of

Result = TypeVar("Result")
Pulses = Generator[Array, Response, Result]
"""Yields the commands of a pulse in N·m, and is sent the response."""

CLEAR_MOTION = 1e-3
"""In rad. Less may be the give of a closed brake, or of a gear that still sticks."""

LONGEST_RAMP = 0.02
"""In s, up to a pulse's effort. With a slower one, a little more effort goes very much farther."""

_FIRST_ACCELERATION = 0.02  # rad/s² of the arm's lightest joint; harmless even at 1000 times that
_SHORTEST = 0.01  # s of a pulse; even at 100 rad/s² the joint then moves only 5 mrad
_LONGEST = 0.25  # s of a pulse; enough to show 0.1 rad/s²
_SEARCH_GROWTH = 1.5  # from one effort to the next; the first to move a joint has a third to spare
_FINE_GROWTH = 1.2  # the same, once the effort that moves it is roughly known
_WIDENING = 1.4  # from one width to the next, which doubles the travel
_FINE_RANGE = 2.5  # they begin this much lower, as a coarse encoder shows a doublet late
_SLIGHTEST_MOTION = 5e-5  # rad; a few counts of a good encoder
_TARGET = 3e-3  # rad for a measuring pulse; ten times the backlash of a good gear
_TARGET_COUNTS = 30  # the same for a coarse encoder, as far as the travel allows
_TARGET_SHARE = 0.2  # of the travel, at most; the last pulse can go twice as far as the target
_MOST_EXTRA = 2.0  # times the effort at which the joint first moved freely, if that told nothing
_FITTED = 3  # of the widened pulses; those before them are too small to add anything
_FREE = 1.7  # the power of the width by which travel must grow; 2, less what viscous friction takes
_COUNTS = 3.5  # in a peak that shows such growth; on the edge of a count, one comes for nothing
_STALLED = 0.8  # below this power it is held; a joint that its support has flung still gives 1
_SURPLUS = 0.4  # of the travel, left with 9 % less effort; the effort then has a sixth to spare
_MARGIN = 1.4  # on the room for a pulse; its cube covers a widening too
_OTHER_JOINT = 2.0  # its motion over ours, by inertia; coupling alone gives less than 1


@dataclass(frozen=True)
class Measurement:
    """What one joint did."""

    effort: float
    """The largest command, in N·m."""

    peak: float
    """The farthest that a pulse moved it, in rad."""

    sign: int = 0
    """1 if it moves the way it is pushed, −1 if against that, and 0 if that is not known."""

    fit: Fit | None = None

    other_joint: int | None = None
    """The index of a joint that moved in its place."""

    withheld: bool = False
    """Whether it got less than its effort limit, since its position may be frozen."""


@dataclass(frozen=True)
class JointSetup:
    """What is known of the joint beforehand."""

    index: int
    sample_time: float
    effort_rate: float

    effort_limit: float
    """The most that the test may give, in N·m."""

    nominal_inertia: float
    """The parameter file's, in kg·m²."""

    link_inertias: Array
    """Of every joint, from the model with its rotors if there is one, in kg·m²."""

    load: float
    """The effort that would carry it, by the URDF, in N·m."""

    noise: Array
    """The range of every joint's position at rest, in rad."""

    travel: float
    """The farthest that it may go, in rad."""

    prismatic: Mask
    """The arm's joints that slide. For them, read m for rad, N for N·m and kg for kg·m²."""

    @property
    def units(self) -> Units:
        """The words for this joint's units."""
        return units_of(self.prismatic[self.index])

    @property
    def scale(self) -> float:
        """The factor by which a threshold in rad holds for this joint."""
        return float(threshold_scale(self.prismatic)[self.index])


class _OtherJointMovedError(Exception):
    """Ends the pulses. Its argument is that joint's index."""


class JointTest:
    """`run` is the whole test."""

    def __init__(self, setup: JointSetup) -> None:
        self._setup = setup
        self._step = setup.effort_rate * setup.sample_time
        self._lifting = math.copysign(1, setup.load)
        self._closed: set[float] = set()  # directions that have no room
        self._visible = max(_SLIGHTEST_MOTION * setup.scale, 2 * setup.noise[setup.index])
        self._clear, self._target = CLEAR_MOTION * setup.scale, _TARGET * setup.scale
        self._effort = self._peak = 0.0
        self._resolution = self._headroom = math.inf
        self._signs: set[int] = set()
        self._withheld = self._moves_freely = False

    def run(self) -> Pulses[Measurement]:
        """Find the effort that moves the joint, and then measure with a little more."""
        try:
            fit = yield from self._search()
        except _OtherJointMovedError as moved:
            return Measurement(self._effort, self._peak, other_joint=moved.args[0])
        sign = self._signs.pop() if len(self._signs) == 1 else 0
        return Measurement(self._effort, self._peak, sign, fit, withheld=self._withheld)

    def _search(self) -> Pulses[Fit | None]:
        """Apply growing doublets, and measure whenever one has moved the joint.

        A frozen position looks like a joint that sticks, and a brake may open at any moment. So we
        stop where a free joint of the nominal inertia would leave the travel: in one doublet, or
        in all those through which the position has not changed at all.
        """
        setup, unseen, tried = self._setup, 0.0, 0.0
        lightest = min(setup.nominal_inertia, setup.link_inertias.min())
        widths = list(self._widths(max(round(_SHORTEST / setup.sample_time), 1)))
        efforts = _ladder(_FIRST_ACCELERATION * lightest, setup.effort_limit, _SEARCH_GROWTH)
        sizes = [(effort, widths[0]) for effort in efforts]
        for effort, width in sizes + [(setup.effort_limit, width) for width in widths[1:]]:
            # It lifts first. Pressed into its support first, a joint would leave that at speed.
            commands = doublet(self._lifting * effort, width, self._step)
            surplus = max(1 - abs(setup.load) / effort, 0)
            unseen += surplus * free_travel(commands, setup.sample_time, setup.nominal_inertia)
            if unseen > setup.travel:
                self._withheld = self._effort < setup.effort_limit
                break
            response = yield from self._apply(commands)
            if response.peak:
                unseen = 0.0
            if response.peak > self._visible:
                lowest = max(_FINE_GROWTH * tried, effort / _FINE_RANGE)
                fit = yield from self._measure(_ladder(lowest, effort, _FINE_GROWTH), width)
                if self._moves_freely and not fit:
                    # No more doublets: the joint's position is alive, and they would be violent.
                    highest = min(_MOST_EXTRA * effort, setup.effort_limit)
                    more = _ladder(_FINE_GROWTH * effort, highest, _FINE_GROWTH)
                    fit = yield from self._measure(more, width)
                if self._moves_freely or effort == setup.effort_limit:
                    return fit
                tried = effort
        return None

    def _measure(self, efforts: Iterable[float], width: int) -> Pulses[Fit | None]:
        """Try single pulses both ways, since a support may leave the joint only one."""
        for effort in efforts:
            for direction in (self._lifting, -self._lifting):
                if direction in self._closed:
                    continue
                response = yield from self._apply(pulse(direction * effort, width, self._step))
                if response.headroom < _MARGIN**3:
                    self._closed.add(direction)
                elif response.peak > self._visible:
                    # A pulse that only just moves the joint says little of its inertia.
                    extra = _FINE_GROWTH if response.peak < self._target else 1.0
                    strong = min(extra * effort, self._setup.effort_limit)
                    responses = yield from self._series(direction * strong, width)
                    if responses and (fit := self._fit(responses)):
                        return fit
        return None

    def _series(self, strong: float, shortest: int) -> Pulses[list[Response]]:
        """Widen a pulse of the effort `strong` in N·m, and then vary its effort.

        A joint's travel goes with the square of the width, so widening holds no surprise. Where
        it grows less, a support or a gear only flexes, and no responses are returned.
        """
        setup, responses, free = self._setup, [], 0
        widths = list(self._widths(max(shortest, ramp_length(strong, self._step))))
        for number, width in enumerate(widths):
            responses.append(last := (yield from self._apply(pulse(strong, width, self._step))))
            count = min(self._resolution, last.peak)
            if number:
                growth = (last.peak + count) / max(responses[-2].peak, self._visible)
                widening = width / widths[number - 1]
                if growth < widening**_STALLED or (number > 2 and last.peak <= responses[-4].peak):
                    break
                if growth >= widening**_FREE and last.peak >= max(self._clear, _COUNTS * count):
                    free, self._moves_freely = len(responses), True
            target = min(max(self._target, _TARGET_COUNTS * count), _TARGET_SHARE * setup.travel)
            if (free > number and last.peak >= target) or self._headroom < _MARGIN**3:
                break
        if not free or free < len(responses):
            return responses[:free][-_FITTED:]
        return (yield from self._vary(responses[-_FITTED:], strong, width))

    def _vary(self, responses: list[Response], strong: float, width: int) -> Pulses[list[Response]]:
        """Repeat the last pulse with a little less effort, and with the same."""
        last, weak = responses[-1], strong / math.sqrt(_FINE_GROWTH)
        if falls_back := abs(last.travel[-1]) < last.peak / 2:
            self._closed.add(-math.copysign(1, strong))  # That way it would only press on.
        for effort in (weak, strong, weak):
            if self._headroom * responses[-1].peak < _MARGIN * last.peak:
                break
            response = yield from self._apply(pulse(effort, width, self._step))
            if response.peak < _SURPLUS * last.peak:
                # One that falls back was barely lifted, and stopped too fast to show its inertia.
                # Any other has met an obstacle.
                return [] if falls_back else responses
            responses.append(response)
        return responses

    def _fit(self, responses: list[Response]) -> Fit | None:
        moved = [each for each in responses if each.peak > self._visible]
        for each in moved:
            # The first motion counts. Later a joint may spring back, or sink.
            first = each.travel[np.argmax(np.abs(each.travel) > self._visible)]
            self._signs.add(1 if first * each.effort[0] > 0 else -1)
        if len(self._signs) != 1:
            return None
        (sign,) = self._signs
        return fit_pulses(moved, sign, self._setup.sample_time, self._resolution)

    def _apply(self, commands: Array) -> Pulses[Response]:
        response = yield from self._noted(commands)
        if (other := self._other_joint(response)) is not None:
            # A knock, or a joint that slips on its support, does not come a second time.
            response = yield from self._noted(commands)
            if self._other_joint(response) == other:
                raise _OtherJointMovedError(other)
        return response

    def _noted(self, commands: Array) -> Pulses[Response]:
        response = yield commands
        self._effort = max(self._effort, float(np.abs(response.effort).max()))
        self._peak, self._headroom = max(self._peak, response.peak), response.headroom
        self._resolution = float(response.resolution[self._setup.index])
        return response

    def _other_joint(self, response: Response) -> int | None:
        """Return the index of a joint that has moved more than coupling to ours explains."""
        setup = self._setup
        least = CLEAR_MOTION * threshold_scale(setup.prismatic)
        clear = np.maximum(least, 2 * np.maximum(setup.noise, response.resolution))
        weighted = response.reach * np.sqrt(setup.link_inertias)
        others = np.where(response.reach > clear, weighted, 0)
        if self._moves_freely:
            # A lighter joint that got the torque would have been the first to move.
            others[setup.link_inertias < setup.link_inertias[setup.index]] = 0
        unexplained = others.max() > _OTHER_JOINT * weighted[setup.index]
        return int(weighted.argmax()) if unexplained else None

    def _widths(self, width: int) -> Iterator[int]:
        yield width
        while (width := math.ceil(_WIDENING * width)) * self._setup.sample_time <= _LONGEST:
            yield width


def _ladder(effort: float, highest: float, growth: float) -> Iterator[float]:
    while effort < highest:
        yield effort
        effort *= growth
    yield highest
