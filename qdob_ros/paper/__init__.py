"""The paper's experiments in simulation, with the methods that it compares. Not public API."""
