"""The torque test: finds the mistakes of a first day, before any feedback runs."""
