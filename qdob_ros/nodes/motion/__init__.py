"""qdob_motion: sends a motion file to the controller."""
