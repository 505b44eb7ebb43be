"""qdob_logger: live harmonics, a report and a bag."""
