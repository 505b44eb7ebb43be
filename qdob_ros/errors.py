"""What bad input raises. Each message gives the value, the rule and the way out."""


class QdobError(ValueError):
    """Input that cannot be used. Commands and nodes print it without a traceback."""


class ParameterError(QdobError):
    """A parameter is missing, unknown, out of range or would make the loop unstable."""


class TrajectoryError(QdobError):
    """A trajectory or motion that the arm must not follow."""


class WrongJointsError(TrajectoryError):
    """A trajectory whose joints are not the controller's."""


class StaleTrajectoryError(TrajectoryError):
    """A trajectory whose stamp puts its end in the past."""


class OverloadError(TrajectoryError):
    """A trajectory that needs more effort than a joint has."""

    def __init__(self, message: str, speed: float = 0.0) -> None:
        """`speed` is a factor on its pace that was tried and fits, or 0 if none is known."""
        super().__init__(message)
        self.speed = speed


class InputError(QdobError):
    """A file that cannot be read as what it should be."""
