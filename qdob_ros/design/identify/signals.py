"""A recorded run on an even clock."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve1d, minimum_filter1d

from qdob_ros.arrays import Array, Mask

_LONGEST_GAP = 4.5  # samples; a spline bridges up to three lost ones, and the half allows jitter


@dataclass(frozen=True)
class Signals:
    """Samples by joints. The middle of a long pause in the log is left out."""

    sample_time: float

    position: Array
    """In rad."""

    impulse: Array
    """The integral of the effort, which is held from one command to the next, in N·m·s."""

    reference: Array | None

    sound: Mask
    """For each sample, whether it was recorded and had a command."""

    @classmethod
    def of(
        cls, time: Array, position: Array, effort: Array, reference: Array | None, step: float
    ) -> "Signals":
        """Take a log's signals. `effort` is NaN where none was sent, and `step` is in s."""
        samples = np.rint((time - time[0]) / step)
        near = np.unique(samples[:, None] + np.arange(int(_LONGEST_GAP) + 1))
        grid = time[0] + step * near[near <= samples[-1]]
        held = np.nan_to_num(effort[:-1]) * np.diff(time)[:, None]
        impulse = np.concatenate([np.zeros((1, held.shape[1])), np.cumsum(held, axis=0)])
        sound = np.isfinite(effort[:-1]).all(axis=1) & (np.diff(time) < _LONGEST_GAP * step)
        interval = np.clip(np.searchsorted(time, grid, side="right") - 1, 0, len(sound) - 1)
        has_reference = reference is not None and np.isfinite(reference).all()
        return cls(
            step,
            CubicSpline(time, position)(grid),
            np.column_stack([np.interp(grid, time, each) for each in impulse.T]),
            CubicSpline(time, reference)(grid) if has_reference else None,
            sound[interval],
        )

    def sound_for(self, span: int) -> Mask:
        """Return the samples that are in the middle of `span` sound ones."""
        return np.asarray(minimum_filter1d(self.sound, span, mode="constant", cval=False))

    def window(self, duration: float) -> Array:
        """Return a low-pass filter that is about `duration` s long, and at least seven samples."""
        window = np.hanning(2 * max(3, round(duration / self.sample_time / 2)) + 3)[1:-1]
        return window / window.sum()

    def derivative(self, values: Array, order: int, window: Array | None = None) -> Array:
        """Return the central difference of `order` 0, 1 or 2, low-passed by `window`."""
        return np.asarray(convolve1d(values, self.kernel(order, window), axis=0))

    def kernel(self, order: int, window: Array | None = None) -> Array:
        """Return the filter of `derivative`."""
        difference = np.array(([1], [0.5, 0, -0.5], [1, -2, 1])[order]) / self.sample_time**order
        return difference if window is None else np.convolve(window, difference)

    def encoder_noise(self, usable: Mask) -> Array:
        """Return each position's RMS noise in rad, from the `usable` samples."""
        if not usable[2:-2].any():
            return np.zeros(self.position.shape[1])
        # The fourth difference of white noise has 70 times its variance, and little of the motion.
        return np.std(np.diff(self.position, 4, axis=0)[usable[2:-2]], axis=0) / np.sqrt(70)
