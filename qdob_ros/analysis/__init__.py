"""Spectra, frequency responses, tuning, log readers and reports."""
