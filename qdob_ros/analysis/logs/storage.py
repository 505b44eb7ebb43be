"""What the two storage formats of rosbag2 have in common."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["LARGEST_RECORD", "ZSTD_MAGIC", "Route", "Sink", "Topic", "unpacked", "zstd"]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_RECORD = 1 << 29  # bytes; chunks have about 1 MB, so a record that claims more is damaged


@dataclass(frozen=True)
class Topic:
    """A topic of a bag."""

    name: str
    type_name: str

    definition: str
    """Empty where the bag stores none, as in Humble's SQLite."""


Sink = Callable[[int, bytes], None]
"""Takes the time at which a message was recorded, in ns, and the serialised message."""

Route = Callable[[Topic], Sink | None]
"""Says where the messages of a topic go. None skips them."""


def unpacked(message: bytes) -> bytes:
    """Undo rosbag2's compression by message, if it was used."""
    if message.startswith(ZSTD_MAGIC):
        with suppress(zstd.ZstdError):
            return bytes(zstd.ZstdDecompressor().decompress(message, LARGEST_RECORD))
    return message
