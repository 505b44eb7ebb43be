"""What the launch files decide, as plain functions. Only `actions` needs launch itself."""
