"""The import paths that the first release's launch files use. The code is in `bringup`."""
