"""The quasiperiodic disturbance observer (QDOB) for torque-controlled arms."""
