"""The learned model: the torque that any motion of this arm needs."""
