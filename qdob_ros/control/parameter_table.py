from qdob_ros.parameters.table import PARAMETERS  # noqa: F401
