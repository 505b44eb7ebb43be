"""An arm as it is set up, and a trajectory that has passed its checks on that arm."""

from dataclasses import dataclass
from functools import cached_property

from qdob_ros.arm_model import ArmModel
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.effort import EffortModel
from qdob_ros.trajectory.limits import Limits


@dataclass(frozen=True, eq=False)
class Setup:
    """The parameters, and the model that has their rotors and their payload."""

    config: ControllerConfig
    model: ArmModel | None

    @cached_property
    def limits(self) -> Limits:
        """The tighter of the parameters' limits and the model's."""
        return Limits.of(self.config, self.model)

    @cached_property
    def efforts(self) -> EffortModel:
        """What a motion must fit."""
        return EffortModel(self.config, self.model)


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory that may start."""

    trajectory: Trajectory

    setup: Setup
    """The one to run it with. A periodic trajectory may bring its own `qdob.period`."""

    basis: Setup
    """The one that was in force when it was checked."""

    @property
    def period_mismatch(self) -> str | None:
        """Says so if the period does not fit into the observer's a whole number of times."""
        period, config = self.trajectory.period, self.setup.config
        own = config.qdob.period
        if not period or abs(own - max(round(own / period), 1) * period) <= config.sample_time / 2:
            return None
        return (
            f"The trajectory repeats every {period:g} s, which does not fit qdob.period = "
            f"{own:g} s, so its errors will not be learned. Set qdob.period, or turn on "
            "qdob.follow_period."
        )
