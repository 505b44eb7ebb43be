"""Runs a long FIR filter that needs only old samples, many outputs at a time."""

import numpy as np

from qdob_ros.arrays import Array

_FAR_BLOCK = 384  # samples for each FFT; more makes it rarer, and the matrix product larger
_NEAR_BLOCK = 32  # samples for each matrix product, which is then far shorter than a sample
_FFT_GRAIN = 512  # FFT sizes are multiples of this, so that they have small factors


class BlockFilter:
    """Gives output[k] = Σ taps[i]·signal[k − first_lag − i] for a block of coming samples.

    Taps on old samples can be applied far ahead, rarely, with an FFT. The few on recent
    samples are a small matrix product for each short block.
    """

    def __init__(self, taps: Array, first_lag: int, unsettled: int) -> None:
        """`unsettled` is how many samples before a block may still change."""
        near_count = min(max(_FAR_BLOCK + unsettled - first_lag, 0), len(taps) - 1)
        self._far_lag = first_lag + near_count
        self._far_block = min(_FAR_BLOCK, self._far_lag - unsettled)
        self.block = min(first_lag - unsettled, _NEAR_BLOCK if near_count else _FAR_BLOCK)
        """Samples that one call of `outputs` gives."""

        self._near = np.zeros((self.block, near_count + self.block - 1 if near_count else 0))
        for row in range(self.block):
            self._near[row, row : row + near_count] = taps[:near_count][::-1]

        self._far_count = len(taps) - near_count
        self._fft_size = -(-(self._far_count + self._far_block) // _FFT_GRAIN) * _FFT_GRAIN
        self._far_spectrum = np.fft.rfft(taps[near_count:], self._fft_size)[:, None]
        self._far_sum = taps[near_count:].sum()
        self.invalidate()

    def invalidate(self) -> None:
        """Drop what was computed ahead, because old samples changed."""
        self._far_outputs: Array = np.zeros((0, 0))

    def assume_constant(self, value: Array) -> None:
        """Take all past samples to be `value`, which needs no FFT."""
        self._far_outputs = np.tile(self._far_sum * value, (self._far_block, 1))

    def outputs(self, signal: Array, start: int) -> Array:
        """Return the block that begins at row `start` of `signal`. Calls go block by block."""
        newest_far = start - self._far_lag
        if len(self._far_outputs) < self.block:
            window = signal[newest_far - self._far_count + 1 : newest_far + self._far_block]
            spectrum = np.fft.rfft(window, self._fft_size, axis=0) * self._far_spectrum
            convolved = np.fft.irfft(spectrum, self._fft_size, axis=0)
            self._far_outputs = convolved[self._far_count - 1 : len(window)]
        far, self._far_outputs = self._far_outputs[: self.block], self._far_outputs[self.block :]
        recent = signal[newest_far + 1 : newest_far + 1 + self._near.shape[1]]
        return far + self._near @ recent
