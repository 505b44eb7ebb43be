"""Finds a joint whose own feedback throws it, as its effort acts stronger or later than assumed.

Such a joint doubles its speed within a wave, so there is no time to count waves. But the torque
that its motion needs is then a copy of our commands, scaled or delayed. That of a knock is not.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import History, Signal
from qdob_ros.control.load import Load
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.unexplained import UnexplainedTorque
from qdob_ros.control.watch.finding import Finding, Symptom
from qdob_ros.parameters.config import ControllerConfig

_WINDOWS = (0.014, 0.04, 0.1)  # s over which the two are compared, for stiff gains and soft ones
_FEWEST_SAMPLES = 7  # in a window; fewer fit anything
_LONGEST_LAG = 0.05  # s beyond `loop_delay` that are tried
_MISFIT = 0.3  # of what a constant torque from outside would leave unexplained
_WRONG = 0.4  # of the torque's swing, that a joint which answers as assumed never leaves
_STRONG = 1.6  # times the effort; `qdob tune` leaves less gain to spare
_GAIN_SCATTER = 0.22  # by which the model's inertia may be off
_ON_TIME = 1  # samples beyond `loop_delay`


class OverreactionWatch:
    """Looks back over the history while a joint leaves its reference quickly."""

    def __init__(
        self,
        config: ControllerConfig,
        gate: StateGate,
        load: Load,
        history: History,
        unexplained: UnexplainedTorque,
    ) -> None:
        self._config, self._gate, self._load = config, gate, load
        self._history, self._unexplained = history, unexplained
        step = config.sample_time
        self._windows = sorted({max(round(each / step), _FEWEST_SAMPLES) for each in _WINDOWS})
        self._lags = round(_LONGEST_LAG / step) + 1

    def review(self, suspects: Mask, friction: Array) -> list[Finding]:
        """Return the `suspects` that overreact. A swing within `friction`, in N·m, is none."""
        signals = self._history.newest(self._windows[-1] + self._lags)[1]
        findings: dict[int, Finding] = {}
        for window in self._windows:
            for joint in suspects.nonzero()[0].tolist() if len(signals) >= window else ():
                if joint not in findings and (found := self._fit(signals, window, joint, friction)):
                    findings[joint] = found
        return list(findings.values())

    def _fit(self, signals: Array, window: int, joint: int, friction: Array) -> Finding | None:
        needed, acted = signals[-window:, Signal.NEEDED, joint], signals[:, Signal.ACTED, joint]
        unexplained = (needed - acted[-window:]).std()
        if not max(_WRONG * needed.std(), friction[joint]) < unexplained < needed.std() / _WRONG:
            return None
        efforts = sliding_window_view(acted[1 - window - self._lags :], window)[::-1]
        swings, swing = efforts - efforts.mean(axis=1)[:, None], needed - needed.mean()
        gains = swings @ swing / np.maximum(np.square(swings).sum(axis=1), 1e-30)
        # It is too strong and on time, or as strong as it should be and late. A short stretch of
        # any curve looks like an earlier one.
        lags = np.arange(len(gains))
        long_enough = window > np.maximum(self._windows[0], 2 * lags)
        late = (np.abs(gains - 1) < _GAIN_SCATTER) & long_enough
        possible = np.where(lags <= _ON_TIME, gains > _STRONG, late)
        misfits = np.where(possible, (swing - gains[:, None] * swings).std(axis=1), np.inf)
        lag = int(misfits.argmin())
        gain, position = float(gains[lag]), self._gate.position
        # What is left must be the torque from outside, as it was before or as the model has it.
        outside, before = needed.mean() - gain * efforts[lag].mean(), signals[0, Signal.UNEXPLAINED]
        astray = abs(outside - np.median([outside, 0.0, before[joint]]))
        sent = signals[-window - lag - self._config.loop_delay - 1 :]
        feedback = np.ptp(sent[:, Signal.FEEDBACK, joint])
        fits = (
            misfits[lag] < _MISFIT * min(unexplained, needed.std())
            and astray < unexplained / 2 + friction[joint]
        )
        if not (fits and feedback > np.ptp(efforts[lag]) / 2):
            return None
        load = None
        if lag <= _ON_TIME and self._unexplained.model:
            load = np.full(len(position), np.nan)
            load[joint] = (self._unexplained.weight(position)[joint] - outside) / gain
        return Finding(
            f"{self._config.joints[joint]} is thrown by its own feedback: its effort acts "
            f"{gain:.2g} times as strongly as the model says, after "
            f"{self._config.loop_delay + lag} samples. Check its torque constant and its inertia, "
            "or raise loop_delay to the real latency and run `qdob tune`.",
            Symptom.THROWN,
            joint,
            load=load,
        )
