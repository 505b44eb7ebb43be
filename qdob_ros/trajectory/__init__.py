"""From waypoints to a reference within the limits."""
