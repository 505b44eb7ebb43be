"""Runs a long FIR filter that needs only old samples, many outputs at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array

LONGEST_BLOCK = 384
"""Samples for each FFT. More makes it rarer, and the matrix product larger."""

_NEAR_BLOCK = 32  # samples for each matrix product, which is then far shorter than a sample
_FFT_GRAIN = 512  # FFT sizes are multiples of this, so that they have small factors
_FFT_VALUES = 6 * 8192  # samples times joints in one FFT: six joints under the paper's filter
_SMALLEST_PART_FFT = 2048  # samples; in a smaller one, too much is overlap

Signal = Callable[[int, int], Array]
"""Gives the rows from one number to before another."""


class BlockFilter:
    """Gives output[k] = Σ taps[i]·signal[k − first_lag − i] for a block of coming samples.

    Taps on old samples can be applied far ahead, rarely, with an FFT. The few on recent
    samples are a small matrix product for each short block. Where one FFT would take too long,
    the old taps are split into parts, and `work_ahead` applies the older ones one at a time.
    """

    def __init__(self, taps: Array, first_lag: int, unsettled: int, joints: int) -> None:
        """`unsettled` is how many samples before a block may still change."""
        near_count = min(max(LONGEST_BLOCK + unsettled - first_lag, 0), len(taps) - 1)
        self._far_lag = first_lag + near_count
        self._far_block = min(LONGEST_BLOCK, self._far_lag - unsettled)
        self.block = min(first_lag - unsettled, _NEAR_BLOCK if near_count else LONGEST_BLOCK)
        """Samples that one call of `outputs` gives."""

        self._near = np.zeros((self.block, near_count + self.block - 1 if near_count else 0))
        for row in range(self.block):
            self._near[row, row : row + near_count] = taps[:near_count][::-1]

        far = taps[near_count:]
        most = max(_FFT_VALUES // joints, _SMALLEST_PART_FFT) - LONGEST_BLOCK
        parts = -(-len(far) // most)
        self._part_size = size = -(-len(far) // parts)
        self._parts = [far[first : first + size] for first in range(0, len(far), size)]
        self._fft_size = -(-(size + self._far_block) // _FFT_GRAIN) * _FFT_GRAIN
        self._spectra: dict[int, NDArray[np.complex128]] = {}
        self._far_sum = far.sum()
        self.invalidate()

    def invalidate(self) -> None:
        """Drop what was computed ahead, because old samples changed."""
        self._far_outputs: Array = np.zeros((0, 0))
        self._begin_next()

    def assume_constant(self, value: Array) -> None:
        """Take all past samples to be `value`, which needs no FFT."""
        self._far_outputs = np.tile(self._far_sum * value, (self._far_block, 1))

    def outputs(self, signal: Signal, start: int) -> Array:
        """Return the block that begins at row `start` of `signal`. Calls go block by block."""
        if len(self._far_outputs) < self.block:
            while self.parts_ahead:
                self.work_ahead(signal, start)
            self._far_outputs = self._older_outputs + self._part_outputs(0, signal, start)
            self._begin_next()
        far, self._far_outputs = self._far_outputs[: self.block], self._far_outputs[self.block :]
        if not self._near.size:
            return far
        oldest = start - self._far_lag + 1
        return far + self._near @ signal(oldest, oldest + self._near.shape[1])

    def work_ahead(self, signal: Signal, start: int) -> None:
        """Apply one of the `parts_ahead`. The next call of `outputs` will be for row `start`."""
        start += len(self._far_outputs) // self.block * self.block
        self._older_outputs += self._part_outputs(self.parts_ahead, signal, start)
        self.parts_ahead -= 1

    def _begin_next(self) -> None:
        self._older_outputs: Array | float = 0.0
        self.parts_ahead = len(self._parts) - 1
        """How often `work_ahead` can be called before the next FFT is due."""

    def _part_outputs(self, part: int, signal: Signal, start: int) -> Array:
        taps = self._parts[part]
        if part not in self._spectra:
            self._spectra[part] = np.fft.rfft(taps, self._fft_size)[:, None]
        newest = start - self._far_lag - part * self._part_size
        window = signal(newest - len(taps) + 1, newest + self._far_block)
        spectrum = np.fft.rfft(window, self._fft_size, axis=0) * self._spectra[part]
        return np.fft.irfft(spectrum, self._fft_size, axis=0)[len(taps) - 1 : len(window)]
