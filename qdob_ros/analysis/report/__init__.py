"""Figures, tables and the HTML page of an analysed run."""
