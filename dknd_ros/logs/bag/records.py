"""The parts that the three bag formats share: topics, raw messages and decompression."""

from __future__ import annotations

import bz2
import importlib
import io
import sys
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

from dknd_ros.data.readings import DataError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    """A topic as a bag declares it."""

    name: str
    type: str
    encoding: str  # "cdr", "ros1", or one that cannot be decoded
    definition: str  # .msg or IDL text; empty when the bag has none


class Record(NamedTuple):
    """One message, still serialised."""

    topic: Topic
    arrival: int  # ns
    data: bytes


# Asked before each message is loaded, so that unwanted ones cost no memory.
Wanted = Callable[[Topic], bool]


class Damaged(Exception):
    """The rest of a file cannot be read."""


def read_exactly(stream: BinaryIO, size: int, end: int) -> bytes:
    """Read `size` bytes, checking first, since a damaged length may be enormous."""
    if not 0 <= size <= end - stream.tell():
        raise Damaged
    return stream.read(size)


def zstd() -> Any:
    """Import the zstd module, which joined the standard library in Python 3.14."""
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return importlib.import_module(f"{package}.zstd")


def decompress(data: bytes, method: str) -> bytes:
    """Unpack a chunk or a message, as far as it goes when it is cut short."""
    if method in ("", "none"):
        return data
    make: Callable[[], Any]
    if method == "zstd":
        make, failure = zstd().ZstdDecompressor, zstd().ZstdError
    elif method == "lz4":
        make, failure = importlib.import_module("lz4.frame").LZ4FrameDecompressor, RuntimeError
    elif method == "bz2":
        make, failure = bz2.BZ2Decompressor, OSError
    elif method.isalnum():
        raise DataError(f"The bag is compressed with {method!r}; zstd, lz4 and bz2 can be read.")
    else:
        raise Damaged
    frames = []
    while data:  # a writer that flushes makes several frames
        unpacker = make()
        try:
            frames.append(unpacker.decompress(data))
        except failure as error:
            if not frames:
                raise Damaged from error
            break
        data = unpacker.unused_data
    return b"".join(frames)


def written_size(stream: BinaryIO) -> int:
    """Give a file's length in bytes, less the zeros that a power loss can leave at its end."""
    size = end = stream.seek(0, io.SEEK_END)
    while end:
        start = stream.seek(max(0, end - (1 << 16)))
        end = start + len(stream.read(end - start).rstrip(b"\0"))
        if end > start:
            break
    return end if size - end > 16 else size  # a sound file may end in a small integer
