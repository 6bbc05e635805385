"""Walk an MCAP file from its start. Its index is not used, since a power loss leaves none."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from dknd_ros.logs.bag.records import (
    Damaged,
    Record,
    Topic,
    Wanted,
    decompress,
    read_exactly,
    written_size,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15


def records(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yield the wanted messages as they were written, then raise Damaged if the file is."""
    walker = _Walker(wanted)
    with path.open("rb") as stream:
        end = written_size(stream)
        stream.seek(len(MAGIC))
        try:
            yield from walker.walk(stream, end)
        except (struct.error, KeyError) as error:
            raise Damaged from error
    if walker.skipped or not walker.finished:
        raise Damaged


class _Walker:
    def __init__(self, wanted: Wanted) -> None:
        self.wanted = wanted
        self.schemas = {0: ("", "")}
        self.topics: dict[int, Topic] = {}
        self.finished = False
        self.skipped = False

    def walk(self, stream: BinaryIO, end: int) -> Iterator[Record]:
        while stream.tell() < end and not self.finished:
            kind, size = struct.unpack("<BQ", stream.read(9))
            stop = stream.tell() + size
            if kind == _CHUNK:
                try:
                    yield from self._chunk(stream, min(stop, end), whole=stop <= end)
                except Damaged:
                    self.skipped = True  # the chunks after a bad one may be sound
            elif kind == 0 or stop > end:
                raise Damaged
            elif kind == _MESSAGE:
                channel, _, arrival, _ = struct.unpack("<HIQQ", stream.read(22))
                if self.wanted(topic := self.topics[channel]):
                    yield Record(topic, arrival, read_exactly(stream, size - 22, end))
            elif kind == _SCHEMA:
                (key,) = struct.unpack("<H", stream.read(2))
                name, _, definition = (_text(stream, stop) for _ in range(3))
                self.schemas[key] = (name, definition)
            elif kind == _CHANNEL:
                key, schema = struct.unpack("<HH", stream.read(4))
                name, encoding = _text(stream, stop), _text(stream, stop)
                type_name, definition = self.schemas[schema]
                self.topics[key] = Topic(name, type_name, encoding, definition)
            elif kind in (_DATA_END, _FOOTER):
                self.finished = True
            stream.seek(min(stop, end))

    def _chunk(self, stream: BinaryIO, stop: int, whole: bool) -> Iterator[Record]:
        _, _, unpacked_size, checksum = struct.unpack("<QQQI", stream.read(28))
        method = _text(stream, stop)
        (size,) = struct.unpack("<Q", stream.read(8))
        data = decompress(read_exactly(stream, min(size, stop - stream.tell()), stop), method)
        if whole and (len(data) != unpacked_size or checksum and checksum != zlib.crc32(data)):
            raise Damaged
        yield from self.walk(io.BytesIO(data), len(data))


def _text(stream: BinaryIO, end: int) -> str:
    (size,) = struct.unpack("<I", stream.read(4))
    return read_exactly(stream, size, end).decode(errors="replace")
