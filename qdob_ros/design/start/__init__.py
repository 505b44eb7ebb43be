"""What `qdob init` guesses from a URDF, for the first run of an arm."""
