"""Find the messages in a damaged sqlite3 bag page by page.

SQLite reaches rows through a tree whose branches may lie in the lost end of the file, so it
can refuse a bag although nearly all of its leaves are intact.
"""

from __future__ import annotations

import mmap
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dknd_ros.logs.bag.records import written_size

_TABLE_LEAF = 13
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # bytes, by serial type


def salvage(path: Path) -> Iterator[tuple[int, int, int, bytes]]:
    """Yield (row id, topic id, time in ns, data) of each whole message, by rising row id."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as file:
        size = int.from_bytes(file[16:18], "big")
        size = 65536 if size < 512 else size
        leaves = []
        for start in range(size, written_size(stream) - size + 1, size):
            if file[start] == _TABLE_LEAF:
                with suppress(IndexError, struct.error):
                    leaves.append((_cells(file[start : start + size])[0][0], start))
        newest = -1
        for _, start in sorted(leaves):
            page = file[start : start + size]
            for row, length, offset in _cells(page):
                try:
                    message = _message(_payload(file, page, length, offset))
                except (IndexError, KeyError, ValueError):
                    continue  # a row of another table, or one whose end is lost
                if row > newest:
                    newest = row
                    yield row, *message


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for position in range(offset, offset + 8):
        value = value << 7 | data[position] & 0x7F
        if data[position] < 0x80:
            return value, position + 1
    return value << 8 | data[offset + 8], offset + 9


def _cells(page: bytes) -> list[tuple[int, int, int]]:
    """List the row id, payload length and payload offset of each row on a leaf."""
    cells = []
    for offset in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
        length, offset = _varint(page, offset)
        row, offset = _varint(page, offset)
        cells.append((row, length, offset))
    return cells


def _payload(file: mmap.mmap, page: bytes, length: int, offset: int) -> bytes:
    size = len(page)
    if length <= size - 35:
        return page[offset : offset + length]
    # The file format fixes how much of a long row stays on its leaf.
    least = (size - 12) * 32 // 255 - 23
    local = least + (length - least) % (size - 4)
    local = local if local <= size - 35 else least
    payload = bytearray(page[offset : offset + local])
    link = page[offset + local : offset + local + 4]
    while len(payload) < length:
        number = int.from_bytes(link, "big")
        if length > len(file) or not 1 < number <= len(file) // size:
            raise ValueError
        overflow = file[(number - 1) * size : number * size]
        link = overflow[:4]
        payload += overflow[4:]
    return bytes(payload[:length])


def _message(payload: bytes) -> tuple[int, int, bytes]:
    """Decode a row of (id, topic_id, timestamp, data)."""
    start, offset = _varint(payload, 0)
    kinds = []
    while offset < start:
        kind, offset = _varint(payload, offset)
        kinds.append(kind)
    _, *integer_kinds, blob_kind = kinds
    integers = []
    for kind in integer_kinds:
        stop = start + _INTEGER_SIZES[kind]
        integers.append(int.from_bytes(payload[start:stop], "big", signed=True) + (kind == 9))
        start = stop
    key, arrival = integers
    if blob_kind != 12 + 2 * (len(payload) - start):
        raise ValueError
    return key, arrival, payload[start:]
