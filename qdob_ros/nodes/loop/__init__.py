"""What the controller and the guard share: the thread that answers joint states, and its links."""
