"""What ros2_control does between the command topic and the drives, as of Jazzy.

The last command acts for ever. One that is not finite is dropped, and one of the wrong length
deactivates the effort controller. The fallback writes zero as it stops, and the effort controller
drops what came before its start, so a switch leaves a gap of zero torque. Inactive hardware reports
NaN, and has its brakes closed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.names import BROADCASTER
from qdob_ros.nodes.simulator.parameters import EFFORT, FALLBACK
from qdob_ros.simulation.rig import Rig, Sample

CONTROLLER_TYPES = {
    BROADCASTER: "joint_state_broadcaster/JointStateBroadcaster",
    EFFORT: "forward_command_controller/ForwardCommandController",
    FALLBACK: "joint_trajectory_controller/JointTrajectoryController",
}

_SLOW_SWITCH = 2  # samples in which no controller is updated, in a switch without activate_asap
_NO_TOPIC = 0  # samples of delay for what ros2_control writes itself, which crosses no topic

_BANDWIDTH = 40.0  # rad/s of the fallback, where the loop runs at 500 Hz or more
_PHASE_PER_SAMPLE = 0.08  # rad at the bandwidth; a slower loop keeps the margin of 500 Hz
_DAMPING_RATIO = 0.7  # settles about as fast as a second-order loop can, with 5 % of overshoot
_INTEGRAL_RATIO = 8  # bandwidth over the integrator's corner, so that this costs little phase


@dataclass(frozen=True)
class HoldingGains:
    """The fallback controller's PID gains, for each joint."""

    p: Array
    """In N·m/rad."""

    i: Array
    """In N·m/(rad·s)."""

    d: Array
    """In N·m·s/rad."""

    @classmethod
    def for_inertia(cls, inertia: Array, sample_time: float) -> "HoldingGains":
        """Return gains for a bandwidth of 40 rad/s, or less where the loop is below 500 Hz."""
        bandwidth = min(_BANDWIDTH, _PHASE_PER_SAMPLE / sample_time)
        return cls(
            p=inertia * bandwidth**2,
            i=inertia * bandwidth**3 / _INTEGRAL_RATIO,
            d=inertia * 2 * _DAMPING_RATIO * bandwidth,
        )


class SimulatedManager:
    """A broadcaster, a forward command controller and a holding controller around a rig."""

    def __init__(self, rig: Rig, gains: HoldingGains, active: Sequence[str] = (EFFORT,)) -> None:
        self.rig = rig
        self.active = {BROADCASTER, *active}
        """Names of the active controllers."""
        self.types = dict(CONTROLLER_TYPES)
        """The loaded controllers. All but the broadcaster claim the efforts."""
        self.enabled = True
        """Whether the hardware is active. If not, its brakes are closed and its states NaN."""
        self.enforces_limits = False
        """Its `enforce_command_limits`, which is only reported."""
        self.target: Array | None = None
        """The pose in rad that the fallback holds, once it has latched one."""
        self.on_switch: Callable[[], None] = lambda: None
        self.on_fallback_update: Callable[[Sample, Array, Array], None] = lambda *_: None
        """Gets each state that the fallback answers, its target in rad, and its effort in N·m."""

        self._gains = gains
        self._integral = np.zeros(len(rig.arm.joints))
        self._switching = 0

    def update(self) -> Sample:
        """Run the arm up to its next state, and return that."""
        sample = self.rig.sample()
        if not self.enabled:
            return replace(sample, position=sample.position * math.nan)
        if self._switching:
            self._switching -= 1
        elif FALLBACK in self.active:
            if self.target is None:
                self.target, self._integral = sample.position, np.zeros_like(self._integral)
            effort = self._holding_effort(sample, self.target)
            self.rig.command(effort, _NO_TOPIC)
            self.on_fallback_update(sample, self.target, effort)
        return sample

    def enable(self, enabled: bool) -> None:
        """Activate the hardware, with zero torque, or deactivate it and its controllers."""
        if enabled and not self.enabled:
            self.rig.command(np.zeros_like(self._integral), _NO_TOPIC)
        self.enabled = enabled
        if not enabled:
            self.switch([], list(self.active - {BROADCASTER}), strict=False)
            self.rig.brake()
        self.on_switch()

    def receive(self, effort: Sequence[float]) -> str | None:
        """Take a message of the command topic. Return what was wrong with it, if anything."""
        if EFFORT not in self.active or self._switching or not effort:
            return None
        if not all(map(math.isfinite, effort)):
            return "A command that is not finite was dropped. The last one still acts."
        if len(effort) != len(self.rig.arm.joints):
            self.switch([], [EFFORT], strict=True)
            return (
                f"A command of {len(effort)} values for {len(self.rig.arm.joints)} joints "
                f"deactivated {EFFORT}. The last one still acts."
            )
        self.rig.command(effort)
        return None

    def switch(
        self, activate: Sequence[str], deactivate: Sequence[str], strict: bool, asap: bool = True
    ) -> str | None:
        """Change controllers. Return the reason if that is refused."""
        known = set(self.types)
        stopping = self.active & set(deactivate)
        staying = self.active - stopping
        starting = (known & set(activate)) - staying
        if strict and (unfit := (set(activate) - starting) | (set(deactivate) - stopping)):
            return f"{', '.join(sorted(unfit))}: not loaded, or in that state already."
        claiming = sorted((staying | starting) - {BROADCASTER})
        if len(claiming) > 1:
            return f"{' and '.join(claiming)} would both claim the effort interfaces."
        if claiming and not self.enabled:
            return f"{claiming[0]} cannot start, as the hardware is inactive."
        self.active = staying | starting
        self._switching = 0 if asap else _SLOW_SWITCH
        if FALLBACK in stopping:
            # joint_trajectory_controller zeroes the effort as it stops; the forward one does not.
            self.rig.command(np.zeros_like(self._integral), _NO_TOPIC)
            self.target = None
        self.on_switch()
        return None

    def _holding_effort(self, sample: Sample, target: Array) -> Array:
        error = target - sample.position
        self._integral += self._gains.i * error * self.rig.sample_time_ns / 1e9
        return self._gains.p * error + self._integral - self._gains.d * sample.velocity
