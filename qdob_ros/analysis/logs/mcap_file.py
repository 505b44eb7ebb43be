"""Reads an MCAP file from front to back, as far as it is whole.

`mcap` parses the records, but its readers give up on the chunk that a crash leaves unfinished and
build an object for every message of every topic. So the walk from record to record is ours.
"""

import struct
import zlib
from io import BytesIO
from typing import IO

import lz4.frame
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Schema

from qdob_ros.analysis.logs.storage import LARGEST_RECORD, Route, Sink, Topic, zstd

MCAP_MAGIC = b"\x89MCAP0\r\n"

_RECORD_HEAD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, time of recording
_MESSAGE = int(Opcode.MESSAGE)  # looking up an enum's member for each message is slow
_DAMAGE = (struct.error, McapError, UnicodeError, OverflowError, zstd.ZstdError, RuntimeError)


def read_mcap(file: IO[bytes], route: Route) -> bool:
    """Hand every message to its sink. Return false if the file is cut short or damaged."""
    records = _Records(route)
    file.seek(len(MCAP_MAGIC))
    while len(head := file.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        kind, length = _RECORD_HEAD.unpack(head)
        if kind in (Opcode.DATA_END, Opcode.FOOTER):
            return records.intact
        if kind == 0 or length > LARGEST_RECORD:
            break
        body = file.read(length)
        try:
            if kind == Opcode.CHUNK:
                records.read_chunk(Chunk.read(_stream(body)), whole=len(body) == length)
            else:
                records.read(head + body)
        except _DAMAGE:
            records.intact = False
    return False


class _Records:
    def __init__(self, route: Route) -> None:
        self.intact = True
        self._route = route
        self._schemas: dict[int, tuple[str, str]] = {}
        self._sinks: dict[int, Sink | None] = {}

    def read_chunk(self, chunk: Chunk, whole: bool) -> None:
        data, size, checksum = chunk.data, chunk.uncompressed_size, chunk.uncompressed_crc
        if chunk.compression == "zstd":
            data = zstd.ZstdDecompressor().decompress(data, LARGEST_RECORD)
        elif chunk.compression == "lz4":
            limit = min(size, LARGEST_RECORD)
            data = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=limit)
        if whole and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
            self.intact = False
        else:
            self.read(data)

    def read(self, data: bytes) -> None:
        offset, size, head_size = 0, len(data), _RECORD_HEAD.size
        while offset + head_size <= size:
            kind, length = _RECORD_HEAD.unpack_from(data, offset)
            first = offset + head_size
            offset = first + length
            if offset > size:
                break
            if kind == _MESSAGE:
                number, recorded = _MESSAGE_HEAD.unpack_from(data, first)
                sink = self._sinks.get(number)
                if sink is not None:
                    sink(recorded, data[first + _MESSAGE_HEAD.size : offset])
            elif kind == Opcode.SCHEMA:
                schema = Schema.read(_stream(data[first:offset]))
                self._schemas[schema.id] = (schema.name, schema.data.decode(errors="replace"))
            elif kind == Opcode.CHANNEL:
                channel = Channel.read(_stream(data[first:offset]))
                topic = Topic(channel.topic, *self._schemas.get(channel.schema_id, ("", "")))
                self._sinks[channel.id] = self._route(topic)
        self.intact &= offset == size


def _stream(body: bytes) -> ReadDataStream:
    return ReadDataStream(BytesIO(body))
