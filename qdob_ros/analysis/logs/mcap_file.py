"""Reads an MCAP file from front to back, as far as it is whole.

The readers of `rosbags` and `mcap` give up on the index or the chunk that a crash leaves
unfinished. This one needs no index, and takes the whole messages of a last, partial chunk.
"""

import struct
import zlib
from typing import IO

import lz4.frame

from qdob_ros.analysis.logs.storage import LARGEST_RECORD, Route, Sink, Topic, zstd

MCAP_MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_CHUNK_HEAD = struct.Struct("<16xQI")


def read_mcap(file: IO[bytes], route: Route) -> bool:
    """Hand every message to its sink. Return false if the file is cut short or damaged."""
    records = _Records(route)
    file.read(len(MCAP_MAGIC))
    while len(head := file.read(_RECORD.size)) == _RECORD.size:
        kind, length = _RECORD.unpack(head)
        if kind in (_DATA_END, _FOOTER):
            return records.intact
        if kind == 0 or length > LARGEST_RECORD:
            break
        body = file.read(length)
        try:
            if kind == _CHUNK:
                records.read_chunk(body)
            else:
                records.read(head + body)
        except (struct.error, zstd.ZstdError, RuntimeError):
            records.intact = False
    return False


class _Records:
    def __init__(self, route: Route) -> None:
        self.intact = True
        self._route = route
        self._schemas: dict[int, tuple[str, str]] = {}
        self._sinks: dict[int, Sink | None] = {}

    def read_chunk(self, body: bytes) -> None:
        size, checksum = _CHUNK_HEAD.unpack_from(body)
        compression, offset = _string(body, _CHUNK_HEAD.size)
        (packed_size,) = struct.unpack_from("<Q", body, offset)
        data = body[offset + 8 : offset + 8 + packed_size]
        whole = len(data) == packed_size
        if compression == "zstd":
            data = zstd.ZstdDecompressor().decompress(data, LARGEST_RECORD)
        elif compression == "lz4":
            limit = min(size, LARGEST_RECORD)
            data = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=limit)
        if whole and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
            self.intact = False
        else:
            self.read(data)

    def read(self, data: bytes) -> None:
        offset, size = 0, len(data)
        while offset + 9 <= size:
            kind, length = _RECORD.unpack_from(data, offset)
            first = offset + 9
            offset = first + length
            if offset > size:
                break
            if kind == _MESSAGE:
                channel, recorded = _MESSAGE_HEAD.unpack_from(data, first)
                sink = self._sinks.get(channel)
                if sink is not None:
                    sink(recorded, data[first + _MESSAGE_HEAD.size : offset])
            elif kind in (_SCHEMA, _CHANNEL):
                self._declare(kind, data[first:offset])
        self.intact &= offset == size

    def _declare(self, kind: int, body: bytes) -> None:
        (number,) = struct.unpack_from("<H", body)
        if kind == _SCHEMA:
            name, offset = _string(body, 2)
            _, offset = _string(body, offset)
            self._schemas[number] = (name, _string(body, offset)[0])
        else:
            (schema,) = struct.unpack_from("<H", body, 2)
            topic = Topic(_string(body, 4)[0], *self._schemas.get(schema, ("", "")))
            self._sinks[number] = self._route(topic)


def _string(data: bytes, offset: int) -> tuple[str, int]:
    (length,) = struct.unpack_from("<I", data, offset)
    end = offset + 4 + length
    return data[offset + 4 : end].decode(errors="replace"), end
