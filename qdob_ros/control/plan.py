"""The slow checks of a trajectory or a tuning. They change nothing, so can run elsewhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdob_ros.arm_model import ArmModel, prismatic_joints
from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError, StaleTrajectoryError, TrajectoryError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.table import declarations
from qdob_ros.stability.carrying import carrying_problem, overload_at
from qdob_ros.stability.verdict import verify_stability
from qdob_ros.trajectory.checks import MAX_DURATION, Piece, Trajectory
from qdob_ros.trajectory.effort import EffortModel, refusal
from qdob_ros.units import threshold_scale

RETEST_DISTANCE = 0.1
"""How far in rad a stream moves until the loop is tested again. Its inertias differ by some %."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory that passed its checks."""

    trajectory: Trajectory

    config: ControllerConfig
    """The parameters to run it with."""

    basis: ControllerConfig
    """The parameters that were in force when it was checked."""

    model: ArmModel | None

    tested_at: Array | None = None
    """For a piece of a stream, the pose in rad where the loop was last found stable."""

    @cached_property
    def efforts(self) -> EffortModel:
        """What the way into the trajectory must fit."""
        return EffortModel(self.config, self.model)


def planned(
    trajectory: Trajectory,
    config: ControllerConfig,
    model: ArmModel | None,
    running: Plan | None = None,
) -> Plan:
    """Return the plan, or raise `TrajectoryError` if the arm cannot follow it with `config`.

    A piece of a stream that stays near the `running` one shares its stability test.
    """
    if not isinstance(trajectory, Piece):
        check_effort(trajectory.states, config, model)
        following = config_for(trajectory.shape, trajectory.period, config, model)
        return Plan(trajectory, following or config, config, model)
    pose = trajectory.shape[-1]
    tested_at = running.tested_at if running and running.config is config else None
    if tested_at is None or pose_distance(pose, tested_at, model) > RETEST_DISTANCE:
        config_for(tested_at := pose, None, config, model)
    return Plan(trajectory, config, config, model, tested_at)


def pose_distance(first: Array, second: Array, model: ArmModel | None) -> float:
    """Return the largest gap between two poses in rad, with a length counted by its scale."""
    scale = threshold_scale(prismatic_joints(model, len(first)))
    return float((np.abs(first - second) / scale).max())


def check_effort(states: Array, config: ControllerConfig, model: ArmModel | None) -> None:
    """Raise `OverloadError` if a trajectory's `states` need too much effort with this payload."""
    if overload := EffortModel(config, model).overload(states):
        raise refusal("On the trajectory", overload, 0.0)


def check_payload(states: Array, config: ControllerConfig, model: ArmModel | None) -> None:
    """Raise `ParameterError` if a new payload saturates a joint in the running motion's `states`.

    It may take the reserve, as the arm is worse off with a part that it is not told of.
    """
    if overload := EffortModel(config, model).overload(states, reserve=0.0):
        raise ParameterError(
            f"On the trajectory that runs, with that payload, {overload.text}. Stop the arm, set "
            "the payload, and send the trajectory again."
        )


def config_for(
    poses: Array, period: float | None, config: ControllerConfig, model: ArmModel | None
) -> ControllerConfig | None:
    """Return the parameters for a motion through `poses` in rad, or None if `config` stays.

    Raises `TrajectoryError` if the loop would not be stable there.
    """
    following = None
    try:
        if period and config.qdob.follow_period and period != config.qdob.period:
            following = config.replace({"qdob.period": period})
        if model or following:
            verify(following or config, model, poses)
    except ParameterError as error:
        raise TrajectoryError(f"The trajectory cannot be run with this tuning: {error}") from None
    return following


def check_clock(start_ns: int, state_ns: int) -> None:
    """Raise `TrajectoryError` if a trajectory's stamp cannot be on the joint states' clock."""
    ahead = (start_ns - state_ns) / 1e9
    if abs(ahead) > MAX_DURATION:
        raise (TrajectoryError if ahead > 0 else StaleTrajectoryError)(
            f"The trajectory is stamped {start_ns / 1e9:.1f} s on its sender's clock, but the "
            f"joint states' clock is at {state_ns / 1e9:.1f} s. Give the sender the same "
            "use_sim_time as the publisher of the states, or stamp the trajectory with 0."
        )


def check_change(present: ControllerConfig, changed: ControllerConfig) -> None:
    """Raise `ParameterError` if a parameter differs that cannot change while running."""
    rows = declarations(list(present.joints))
    for name in present.differences(changed):
        if not rows[name].live:
            raise ParameterError(f"{name} cannot change while running. Restart with the new value.")


def completed_model(
    config: ControllerConfig, model: ArmModel | None, anew: bool = False
) -> ArmModel | None:
    """Return `model` with the rotors and the payload of `config`.

    `anew` says that it may have another payload, which must go even if `config` has none.
    """
    if model is None or not (anew or config.model.rotor_inertia.any() or config.payload.mass):
        return model
    if not hasattr(model, "completed"):
        raise ParameterError(
            "rotor_inertia and payload.mass can be added only to a RobotModel. Put them into "
            "your own model, and leave those parameters at 0."
        )
    return model.completed(config)


def check_model(config: ControllerConfig, model: ArmModel | None) -> None:
    """Raise `ParameterError` if torques are to come from a model that cannot give them."""
    if not config.model_users:
        return
    if model is None:
        raise ParameterError(f"{config.model_users[0]} needs the arm's model, but none was given.")
    if problem := getattr(getattr(model, "description", None), "mimic_problem", None):
        raise ParameterError(
            f"{problem} Or take no torques from the model: drop {' and '.join(config.model_users)}."
        )
    inertias = np.diag(model.mass_matrix(np.zeros(len(config.joints))))
    for joint in np.flatnonzero(inertias <= 0):
        raise ParameterError(
            f"{config.model_users[0]} needs the arm's masses, but the URDF has none beyond "
            f"{config.joints[joint]}. Add <inertial> to its links."
        )


def model_warnings(model: ArmModel | None) -> list[str]:
    """Return what is amiss in the URDF that `model` is from, if it is from one."""
    return getattr(getattr(model, "description", None), "warnings", [])


def verify(config: ControllerConfig, model: ArmModel | None, poses: Array | None) -> None:
    """Raise `ParameterError` for a loop that is unstable at `poses`, unless that check is off."""
    if config.verify_stability:
        verify_stability(config, None if poses is None else model, poses)
    design_ahead(config)


def design_ahead(config: ControllerConfig) -> None:
    """Work out the filter now, so that the control path finds it in the cache."""
    _ = config.qdob.filter_design().kernel


def verify_fit(config: ControllerConfig, model: ArmModel | None, poses: Array | None) -> None:
    """As `verify`, and raise too if the arm is not carried. It is at the first of `poses`."""
    verify(config, model, poses)
    problem = overload_at(config, model, poses)
    if not problem and poses is not None and config.verify_stability:
        problem = carrying_problem(config, model, poses)
    if problem:
        raise ParameterError(problem)


def period_mismatch(plan: Plan) -> str | None:
    """Say so if a motion's period does not fit into the observer's a whole number of times."""
    period, own, step = plan.trajectory.period, plan.config.qdob.period, plan.config.sample_time
    if not period or abs(own - max(round(own / period), 1) * period) <= step / 2:
        return None
    return (
        f"The trajectory repeats every {period:g} s, which does not fit qdob.period = {own:g} s, "
        "so its errors will not be learned. Set qdob.period, or turn on qdob.follow_period."
    )


def lacks_initial_effort(config: ControllerConfig) -> bool:
    """Tell whether nothing says what carries the arm at activation."""
    return config.initial_effort == "" and not config.carries_own_weight


def hardware_problem(config: ControllerConfig) -> str | None:
    """Say what the parameters lack for a real arm, if anything."""
    rows = declarations(list(config.joints))
    unset = [name for name, row in rows.items() if config[name] == row.default == np.inf]
    unset += ["initial_effort"] * lacks_initial_effort(config)
    if not unset:
        return None
    more = f" and {len(unset) - 4} more" if len(unset) > 4 else ""
    return f"A real arm needs every limit and initial_effort. Set {', '.join(unset[:4])}{more}."
