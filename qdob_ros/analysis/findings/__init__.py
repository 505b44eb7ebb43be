"""What is wrong with a run, and what to change. Each module looks for one kind of cause."""
