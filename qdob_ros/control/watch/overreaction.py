"""Finds a joint whose own feedback throws it, as its effort acts stronger or later than assumed.

Such a joint doubles its speed within a wave, so there is no time to count waves. But the torque
that its motion needs is then a copy of our commands, scaled or delayed. That of a knock is not.
"""

from itertools import cycle

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import Signal
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.faults import FaultCode

# In s over which the two are compared, for stiff gains and for soft ones. One is tried on each
# sample, and on one joint, as more would make the loop late.
_WINDOWS = (0.014, 0.04, 0.014, 0.1)
_FEWEST_SAMPLES = 7  # in a window; fewer fit anything
_LONGEST_LAG = 0.05  # s beyond `loop_delay` that are tried
_MISFIT = 0.3  # of what a constant torque from outside would leave unexplained
_WRONG = 0.4  # of the torque's swing, that a joint which answers as assumed never leaves
_STRONG = 1.6  # times the effort; `qdob tune` leaves less gain to spare
_GAIN_SCATTER = 0.22  # by which the model's inertia may be off
_ON_TIME = 1  # samples beyond `loop_delay`


class OverreactionWatch:
    """Looks back over the history while a joint leaves its reference quickly."""

    def __init__(self, telemetry: Telemetry) -> None:
        self._config = config = telemetry.setup.config
        self._gate, self._history = telemetry.gate, telemetry.history
        self._unexplained = telemetry.unexplained
        step = config.sample_time
        windows = [max(round(each / step), _FEWEST_SAMPLES) for each in _WINDOWS]
        self._windows, self._shortest = cycle(windows), min(windows)
        self._tried = {window: [-np.inf] * len(config.joints) for window in windows}
        self._lags = round(_LONGEST_LAG / step) + 1

    def review(self, suspects: Mask, friction: Array) -> list[Alarm]:
        """Return one of the `suspects`, if it overreacts by more than its `friction` in N·m."""
        window = next(self._windows)
        signals = self._history.newest(window + self._lags)[1]
        needed = signals[-window:, Signal.NEEDED]
        swing, unexplained = np.std([needed, needed - signals[-window:, Signal.ACTED]], axis=1)
        odd = (unexplained > np.maximum(_WRONG * swing, friction)) & (_WRONG * unexplained < swing)
        if len(signals) < window or not (joints := (suspects & odd).nonzero()[0].tolist()):
            return []
        joint = min(joints, key=self._tried[window].__getitem__)
        self._tried[window][joint] = self._gate.time
        found = self._fit(signals, window, joint, unexplained[joint], friction[joint])
        return [found] if found else []

    def _fit(
        self, signals: Array, window: int, joint: int, unexplained: float, friction: float
    ) -> Alarm | None:
        """`unexplained` is the RMS swing that the joint's effort leaves unexplained as it is."""
        needed, acted = signals[-window:, Signal.NEEDED, joint], signals[:, Signal.ACTED, joint]
        efforts = sliding_window_view(acted[1 - window - self._lags :], window)[::-1]
        swings, swing = efforts - efforts.mean(axis=1)[:, None], needed - needed.mean()
        overlaps = swings @ swing
        gains = overlaps / np.maximum(np.einsum("ij,ij->i", swings, swings), 1e-30)
        # It is too strong and on time, or as strong as it should be and late. A short stretch of
        # any curve looks like an earlier one.
        lags = np.arange(len(gains))
        late = (np.abs(gains - 1) < _GAIN_SCATTER) & (window > np.maximum(self._shortest, 2 * lags))
        explained = gains * overlaps * np.where(lags <= _ON_TIME, gains > _STRONG, late)
        lag, power = int(explained.argmax()), float(swing @ swing)
        if power - explained[lag] >= _MISFIT**2 * min(window * unexplained**2, power):
            return None
        gain, position = float(gains[lag]), self._gate.position
        # What is left must be the torque from outside, as it was before or as the model has it.
        outside, before = needed.mean() - gain * efforts[lag].mean(), signals[0, Signal.UNEXPLAINED]
        astray = abs(outside - sorted([outside, 0.0, before[joint]])[1])
        sent = signals[-window - lag - self._config.loop_delay - 1 :, Signal.FEEDBACK, joint]
        if astray >= unexplained / 2 + friction or np.ptp(sent) <= np.ptp(efforts[lag]) / 2:
            return None
        load = None
        if lag <= _ON_TIME and self._unexplained.model:
            load = np.full(len(position), np.nan)
            load[joint] = (self._unexplained.weight(position)[joint] - outside) / gain
        return Alarm(
            f"{self._config.joints[joint]} is thrown by its own feedback: its effort acts "
            f"{gain:.2g} times as strongly as the model says, after about "
            f"{self._config.loop_delay + lag} samples. Check its torque constant and its inertia, "
            "or raise loop_delay to the real latency and run `qdob tune`.",
            FaultCode.THROWN,
            joint,
            load=load,
        )
