"""Checks that the arm answers its efforts as it should."""
