"""The quick checks of the parameters and the model that a controller is set up with."""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.table import declarations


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
    if config.learn_model and not hasattr(model, "regressor"):
        raise ParameterError("learn_model needs a RobotModel. Give one, or drop learn_model.")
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
