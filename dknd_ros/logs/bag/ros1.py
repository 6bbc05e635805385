"""Walk a ROS 1 bag from its start. Its index is not used, since a `.bag.active` has none."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.logs.bag.records import (
    Damaged,
    Record,
    Topic,
    Wanted,
    decompress,
    read_exactly,
    written_size,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_LARGEST_OPEN_CHUNK = 1 << 26  # bytes


def records(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yield the wanted messages as they were written, then raise Damaged if the file is."""
    with path.open("rb") as stream:
        end = written_size(stream)
        stream.seek(len(MAGIC))
        try:
            yield from _walk(stream, end, wanted, {})
        except (struct.error, KeyError) as error:
            raise Damaged from error


def _walk(
    stream: BinaryIO, end: int, wanted: Wanted, topics: dict[bytes, Topic]
) -> Iterator[Record]:
    closed = True
    while stream.tell() < end:
        header = _pairs(read_exactly(stream, _length(stream), end))
        size = _length(stream)
        stop = stream.tell() + size
        kind = header[b"op"]
        if kind == _CHUNK:
            method = header[b"compression"].decode(errors="replace")
            if size == 0 and method != "none":  # the size is filled in when a chunk is closed
                stop = stream.tell() + _LARGEST_OPEN_CHUNK
            data = decompress(stream.read(min(stop, end) - stream.tell()), method)
            yield from _walk(io.BytesIO(data), len(data), wanted, topics)
        elif kind == _MESSAGE and wanted(topic := topics[header[b"conn"]]):
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Record(topic, seconds * SECOND + nanoseconds, read_exactly(stream, size, end))
        elif kind == _CONNECTION:
            details = _pairs(read_exactly(stream, size, end))
            name, type_name, definition = (
                text.decode(errors="replace")
                for text in (header[b"topic"], details[b"type"], details[b"message_definition"])
            )
            topics[header[b"conn"]] = Topic(name, type_name, "ros1", definition)
        elif kind == _BAG_HEADER:
            if header.get(b"encryptor"):
                raise DataError("The bag is encrypted. Run `rosbag decrypt` on it first.")
            closed = 0 < int.from_bytes(header[b"index_pos"], "little") <= end
        if stop > end:
            raise Damaged
        stream.seek(stop)
    if not closed:
        raise Damaged


def _length(stream: BinaryIO) -> int:
    return struct.unpack("<I", stream.read(4))[0]


def _pairs(data: bytes) -> dict[bytes, bytes]:
    pairs, start = {}, 0
    while start < len(data):
        stop = start + 4 + struct.unpack_from("<I", data, start)[0]
        key, _, value = data[start + 4 : stop].partition(b"=")
        pairs[key], start = value, stop
    return pairs
