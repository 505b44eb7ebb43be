"""The paper's pseudo-differentiation, G·s/(s + G), by backward Euler."""

from qdob_ros.arrays import Array


class PseudoDerivative:
    """The low-passed rate of change of a signal, over joints."""

    def __init__(self, cutoff: Array, value: Array, rate: Array) -> None:
        """`cutoff` is G in rad/s. The last sample was at `value`, changing at `rate`."""
        self._cutoff, self._elapsed = cutoff, 0.0
        self.value, self.rate = value, rate

    def step(self, value: Array, elapsed: float) -> Array:
        """Return the rate of change of `value`, `elapsed` s after the last sample."""
        if elapsed != self._elapsed:
            self._elapsed, self._lag = elapsed, self._cutoff * elapsed + 1.0
        self.rate = (self.rate + self._cutoff * (value - self.value)) / self._lag
        self.value = value
        return self.rate
