"""qdob_controller: answers each joint state with an effort command.

The control thread waits for nothing but the next state. Other threads change the controller only
between two samples, under its lock. Python runs one thread at a time, so long work has processes of
its own: the action's server, and a worker for the slow checks. Either is replaced if it dies.
"""
