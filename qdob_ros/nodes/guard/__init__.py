"""qdob_guard: holds the arm when the controller's commands stop."""
