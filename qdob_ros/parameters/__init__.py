"""The table of parameters, the typed configuration, and parameter files."""
