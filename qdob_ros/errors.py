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


class TooFastError(TrajectoryError):
    """A trajectory that passes a limit, which it may keep at a lower speed."""

    def __init__(self, message: str, speed: float = 0.0) -> None:
        """`speed` is the factor on its pace at which that limit is kept, or 0 if none is known."""
        super().__init__(message)
        self.speed = speed


class OverloadError(TooFastError):
    """A trajectory that needs more effort than a joint has. Its `speed` has been tried."""


class InputError(QdobError):
    """A file that cannot be read as what it should be."""
