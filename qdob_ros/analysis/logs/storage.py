"""What the two storage formats of rosbag2 have in common."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["LARGEST_RECORD", "ZSTD_MAGIC", "Route", "Sink", "Topic", "zstd"]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

LARGEST_RECORD = 1 << 29
"""In bytes. A record that claims or unpacks to more is taken for damage."""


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
