"""`python -m qdob_ros.standalone` generates the messages that the nodes need."""

from qdob_ros.standalone.errors import SetupError
from qdob_ros.standalone.messages import ensure_messages

if __name__ == "__main__":
    try:
        ensure_messages()
    except SetupError as error:
        raise SystemExit(f"qdob: {error}") from None
