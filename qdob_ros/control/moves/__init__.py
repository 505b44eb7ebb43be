"""Learning the moves that a program repeats: the QDOB, with a memory for each move."""
