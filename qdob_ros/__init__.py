"""The quasiperiodic disturbance observer (QDOB) for arms that take torques or positions."""

from qdob_ros.corrector.corrector import Corrector
from qdob_ros.errors import ParameterError
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.observer.qdob import Qdob

__all__ = ["Corrector", "ParameterError", "Qdob", "QdobParameters"]
