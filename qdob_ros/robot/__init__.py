"""The arm's URDF model and its motion files."""
