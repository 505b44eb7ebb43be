from qdob_ros.parameters.file import load_config  # noqa: F401
