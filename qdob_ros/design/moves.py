"""Says whether a parameter file learns moves, and whether those that it has stored still fit it."""

from dataclasses import dataclass

from qdob_ros.control.setup_checks import completed_model
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.controller_file import ControllerFile
from qdob_ros.store.store import Store
from qdob_ros.trajectory.plan import Setup


@dataclass(frozen=True)
class MovesCheck:
    """The law and its filter are those of a periodic motion, so its stability test covers moves."""

    learns: bool

    file: str | None
    """Where the moves are kept across restarts."""

    stored: int
    """The learned moves in that file that these parameters would use."""

    problem: str | None
    """Why the file, or some of it, would not be used."""


def check_moves(config: ControllerConfig) -> MovesCheck:
    """Read the moves as the controller would."""
    model = None
    if config.urdf and config.qdob.warm_start:
        from qdob_ros.robot.model import RobotModel  # Only this needs Pinocchio.

        model = RobotModel(config.urdf, config.joints)
    problems: list[str] = []
    setup = Setup(config, completed_model(config, model))
    store = Store(setup.limits)
    path = ControllerFile(setup, store, problems.append).path
    fits = [
        bool(entry.fitting(config))
        for entry in store.entries
        if entry.memory and entry.memory.trusted and not entry.shape.periodic
    ]
    if unfit := fits.count(False):
        problems.append(
            f"{unfit} more were learned with other gains, another delay or learn_model, and act "
            "only with those."
        )
    file = str(path) if path else None
    return MovesCheck(config.learns_moves, file, sum(fits), " ".join(problems) or None)


def describe_moves(config: ControllerConfig, moves: MovesCheck) -> str:
    """Return a line for the report of `qdob check`."""
    if not config.qdob.learn_moves:
        return "Moves: not learned, as qdob.learn_moves is off."
    if not moves.learns:
        return "Moves: not learned until `observer` is qdob and qdob.compensate is on."
    law = "Moves: learned by the same law, so the factor per period is that per run."
    if moves.file is None:
        return f"{law} Set qdob.warm_start to keep them across restarts."
    return f"{law} {moves.file} has {moves.stored} that fit. {moves.problem or ''}".rstrip()
