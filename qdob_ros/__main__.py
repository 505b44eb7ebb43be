"""`python -m qdob_ros` is the `qdob` command."""

from qdob_ros.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
