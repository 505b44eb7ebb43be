from qdob_ros.errors import InputError, ParameterError, QdobError, TrajectoryError  # noqa: F401
