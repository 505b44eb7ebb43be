"""The quasiperiodic disturbance observer (QDOB) for torque-controlled arms."""

from qdob_ros.control.errors import ParameterError
from qdob_ros.control.qdob import Qdob
from qdob_ros.control.qdob_parameters import QdobParameters

__all__ = ["ParameterError", "Qdob", "QdobParameters"]
