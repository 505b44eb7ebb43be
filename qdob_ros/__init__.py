"""The quasiperiodic disturbance observer (QDOB) for torque-controlled arms."""

from qdob_ros.errors import ParameterError
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.observer.qdob import Qdob

__all__ = ["ParameterError", "Qdob", "QdobParameters"]
