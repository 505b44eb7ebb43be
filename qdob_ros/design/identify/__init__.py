"""What `qdob identify` measures in a recorded run."""
