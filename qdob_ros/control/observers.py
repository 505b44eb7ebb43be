"""The disturbance observers behind the PD law."""

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.dob import Dob
from qdob_ros.observer.lazy_rows import Rows
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.observer.qdob import QdobLaw
from qdob_ros.parameters.config import ControllerConfig


class Observers:
    """u = QDOB(DOB(r)), with either one optional. Efforts are in N·m.

    One party carries the load: the QDOB if it compensates, the DOB if that is the `observer`, and
    otherwise a constant bias.
    """

    def __init__(self, config: ControllerConfig, load: Array) -> None:
        """Start with `load`, the effort that the arm needs beyond the feedforward."""
        self._on_error = config.feedforward.dynamics
        self._qdob: QdobLaw | None = None
        self._dob: Dob | None = None
        self._carrier = ""
        self._zero = self._bias = self._outer_effort = self._effort = np.zeros_like(load)
        self._seen = self._seen_before = self._zero
        self._elapsed = config.sample_time
        self.retune(config, load)

    def step(self, effort: Array, position: Array, error: Array, elapsed: float) -> Array:
        """Return u for the outer loop's r, `elapsed` s after the last sample."""
        seen = -error if self._on_error else position
        self._seen_before, self._seen, self._elapsed = self._seen, seen, elapsed
        if self._carrier == "bias":
            effort = effort + self._bias
        if self._dob:
            effort = self._dob.step(effort, seen, elapsed)
        self._outer_effort = effort
        if self._qdob:
            effort = self._qdob.step(effort, seen, elapsed)
        self._effort = effort
        return effort

    def effort_for(self, effort: Array) -> Array:
        """Return about what `step` would make of r with the present estimates, and no motion."""
        effort = effort - self.aperiodic + self._bias * (self._carrier == "bias")
        if self._qdob and self._carrier == "qdob":
            return effort / (1 - self._qdob.share) - self._qdob.recalled
        return effort

    def cut(self, change: Array) -> None:
        """Learn that a limit has added `change` to the last effort."""
        if self._qdob:
            self._qdob.applied(self._effort + change)
            # The QDOB multiplies the outer effort by 1 + p.
            change = change * (1 - self._qdob.share)
        if self._dob:
            self._dob.applied(self._outer_effort + change)

    def prepare(self) -> None:
        """Do the QDOB's filtering for the next sample now."""
        if self._qdob:
            self._qdob.memory.prepare()

    def restart(
        self, position: Array, velocity: Array, error: Array, error_rate: Array, elapsed: float
    ) -> None:
        """Take the sample before this one, `elapsed` s ago, to have led smoothly to it."""
        seen, rate = (-error, -error_rate) if self._on_error else (position, velocity)
        self._seen = seen - rate * elapsed
        self._start(rate)

    def retune(self, config: ControllerConfig, load: Array) -> None:
        """Take new parameters. An observer that is new starts on `load`."""
        observer = config.observer
        compensating = observer == "qdob" and config.qdob.compensate
        carrier = observer if compensating or observer == "dob" else "bias"
        aperiodic = self.aperiodic
        if carrier != self._carrier:
            self._carrier, self._bias = carrier, load
            aperiodic = -load if carrier == "dob" else self._zero

        if observer != "qdob":
            self._qdob = None
        elif self._qdob:
            self._qdob.retune(config.qdob)
        else:
            self._qdob = QdobLaw(config.qdob)
            self._qdob.fill(-load)

        cutoff = config.qdob.aperiodic_cutoff * compensating
        if carrier == "dob":
            cutoff = np.full(len(load), config.dob.cutoff)
        self._dob = Dob(config.gains.inertia, cutoff, config.sample_time) if cutoff.any() else None
        if self._dob:
            self._dob.assume(aperiodic * (cutoff > 0))
        self._start((self._seen - self._seen_before) / self._elapsed)

    def flatten(self, load: Array) -> None:
        """Replace the QDOB's whole estimate, and the DOB's beside it, by a constant `load`."""
        if self._qdob:
            self._qdob.fill(-load)
            if self._dob:
                self._dob.assume(self._zero)

    def recall(self, profile: Rows, phase: float) -> None:
        """Replace what the QDOB has learned, as `PeriodicMemory.rewrite` does."""
        if self._qdob:
            self._qdob.memory.rewrite(profile, phase)
            self._qdob.recalled = self._qdob.memory.advance(0).copy()

    def replay(self, joints: Mask, disturbance: Array) -> None:
        """Have the QDOB recall `disturbance` on `joints`, from the next sample to a `flatten`."""
        if qdob := self._qdob:
            qdob.replayed = np.where(joints, disturbance, qdob.recalled)

    def change_over(self, joints: Mask, disturbance: Array) -> None:
        """As `replay`, but the DOB beside the QDOB takes the step back, so that there is none."""
        if qdob := self._qdob:
            self.replay(joints, disturbance)
            step = (disturbance - qdob.recalled) * (1 - qdob.share)
            self.set_aperiodic(joints, self.aperiodic - step)
            qdob.recalled = np.where(joints, disturbance, qdob.recalled)

    def carry(self, joints: Mask, load: Array) -> None:
        """Have `joints` get `load` at no error, whichever party carries it. The QDOB forgets."""
        if self._carrier == "bias":
            self._bias = np.where(joints, load, self._bias)
        elif self._carrier == "dob":
            self.set_aperiodic(joints, -load)
        self.flatten(np.where(joints, load, self.carried))

    def shift(self, change: Array) -> None:
        """Add `change` to the load, whichever party carries it. The QDOB forgets."""
        held = {"bias": self._bias, "dob": -self.aperiodic}.get(self._carrier, self.carried)
        self.carry(np.ones(len(change), dtype=bool), held + change)

    def skip_learning(self, joints: Mask | bool) -> None:
        """Keep the newest sample of `joints` out of the QDOB's memory."""
        if self._qdob:
            self._qdob.memory.correct(np.where(joints, 0.0, self._qdob.correction))

    def set_aperiodic(self, joints: Mask, estimate: Array) -> None:
        """Set the DOB's estimate for `joints`, if there is a DOB."""
        if self._dob:
            self._dob.assume(np.where(joints, estimate, self._dob.disturbance))

    @property
    def memory(self) -> PeriodicMemory | None:
        """What the QDOB has learned, if there is one."""
        return self._qdob.memory if self._qdob else None

    @property
    def learned(self) -> Array:
        """What the QDOB recalls from a period ago."""
        return self._qdob.recalled if self._qdob else self._zero

    @property
    def carried(self) -> Array:
        """The load that the QDOB and the DOB beside it stand for, so that `flatten` is no step."""
        qdob = self._qdob
        return -qdob.recalled - self.aperiodic / (1 - qdob.share) if qdob else self._zero

    @property
    def measured(self) -> Array:
        """The disturbance that the QDOB sees at this sample, of which it takes only a share."""
        qdob = self._qdob
        return qdob.recalled + qdob.correction / qdob.share if qdob else self._zero

    @property
    def needed(self) -> Array:
        """The effort that the QDOB's inverse model finds for the motion that it sees (ξ)."""
        return self._qdob.model_input if self._qdob else self._zero

    @property
    def aperiodic(self) -> Array:
        """The DOB's estimate."""
        return self._dob.disturbance if self._dob else self._zero

    @property
    def disturbance(self) -> Array:
        """Both estimates together."""
        estimate = self._qdob.disturbance if self._qdob else self._zero
        return estimate + self._dob.disturbance if self._dob else estimate

    def _start(self, rate: Array) -> None:
        if self._dob:
            self._dob.start(self._seen, rate)
        if self._qdob:
            self._qdob.inverse_model.start(self._seen, rate)
