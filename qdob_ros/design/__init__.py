"""Tools that say what will work before the arm moves: check, tune, identify and bode."""
