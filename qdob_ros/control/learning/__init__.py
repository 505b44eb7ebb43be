"""The memories of the control law: one rule for a periodic motion, and one for a move."""
