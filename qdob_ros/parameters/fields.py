"""The parameters as typed fields. `table.py` says what each means, and a test keeps both in step.

A parameter with a value for each joint is an array, in the order of `joints`.
"""

from dataclasses import dataclass

from qdob_ros.arrays import Array
from qdob_ros.observer.parameters import QdobParameters


class TopLevelFields:
    """The parameters whose names have no dot."""

    format: int
    joints: tuple[str, ...]
    sample_time: float
    even_sampling: bool
    loop_delay: int
    delay_spread: int
    observer: str
    verify_stability: bool
    urdf: str
    carries_own_weight: bool
    learn_model: bool
    initial_effort: str | list[float]
    oscillation_threshold: float
    contact_force: float
    allow_partial_joints_goal: bool
    slow_to_fit: bool
    state_timeout: float
    autostart: bool
    require_guard: bool
    hardware: bool
    controller_manager: str
    effort_controller: str
    fallback_controller: str
    driver_holds_arm: bool
    stop_service: str
    stop_component: str
    guard_timeout: float
    goal_tolerance: float
    speed_scaling_topic: str
    speed_scaling_full: float
    realtime_priority: int
    cpu: int


@dataclass(frozen=True)
class FeedforwardFields:
    """`feedforward.*`"""

    gravity: bool
    dynamics: bool
    friction: bool


@dataclass(frozen=True)
class FeedbackFields:
    """`feedback.*`"""

    mass_matrix: bool


@dataclass(frozen=True, kw_only=True)
class QdobFields(QdobParameters):
    """`qdob.*`: the paper's hyperparameters, and the additions to them."""

    separation_frequency: Array
    inverse_model_cutoff: Array
    aperiodic_cutoff: Array
    learn_only_recurring: bool
    learn_moves: bool
    follow_period: bool
    track_period: bool
    warm_start: str


@dataclass(frozen=True)
class DobFields:
    """`dob.*`"""

    cutoff: float


@dataclass(frozen=True)
class GainFields:
    """`gains.{joint}.*`"""

    kp: Array
    kd: Array
    inertia: Array
    derivative_cutoff: Array


@dataclass(frozen=True)
class LimitFields:
    """`limits.{joint}.*`. `trajectory.limits.Limits` combines them with the URDF's."""

    effort: Array
    effort_rate: Array
    position_error: Array
    velocity: Array
    acceleration: Array
    blocking_effort: Array
    continuous: Array


@dataclass(frozen=True)
class PayloadFields:
    """`payload.*`"""

    mass: float

    center: Array
    """One row, or none for the tool link's origin."""

    def same_as(self, other: "PayloadFields") -> bool:
        """Tell whether `other` is the same mass at the same place."""
        return self.mass == other.mass and self.center.tolist() == other.center.tolist()


@dataclass(frozen=True)
class ModelFields:
    """`model.{joint}.*`: what is known of the arm beyond its URDF."""

    rotor_inertia: Array
    coulomb_friction: Array
    viscous_friction: Array
    encoder_step: Array

    resonances: tuple[Array, ...]
    """The rows of each joint, as are those of `response` and `learned`."""

    response: tuple[Array, ...]
    learned: tuple[Array, ...]
