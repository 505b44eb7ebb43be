"""The qdob command, with one module for each subcommand."""
