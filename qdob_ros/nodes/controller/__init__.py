"""qdob_controller: answers each joint state with an effort command."""
