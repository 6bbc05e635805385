"""Find a bag's files and read each in its format. Nothing needs metadata.yaml."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from dknd_ros.data.readings import DataError
from dknd_ros.logs.bag import mcap, ros1, sqlite
from dknd_ros.logs.bag.records import ZSTD_MAGIC, Damaged, Record, Wanted, zstd

_READERS = {mcap.MAGIC: mcap.records, ros1.MAGIC: ros1.records, sqlite.MAGIC: sqlite.records}
_BAG_NAME = re.compile(r"[^.].*\.(mcap|db3|bag)(\.active|\.zstd?)?", re.IGNORECASE)


def is_bag(path: Path) -> bool:
    """Tell a bag from a table, by its name or its first bytes."""
    if path.is_dir():
        return any(map(_files_in, [path, *filter(Path.is_dir, path.iterdir())]))
    if path.name == "metadata.yaml":
        return True
    return _head(path).startswith((*_READERS, ZSTD_MAGIC)) or bool(_BAG_NAME.fullmatch(path.name))


def bag_files(path: Path) -> list[Path]:
    """List the files of a bag in the order of recording, with part 2 before part 10."""
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path]
    files = _files_in(path)
    if files:
        return files
    inner = [child for child in sorted(path.iterdir()) if child.is_dir() and _files_in(child)]
    if len(inner) == 1:
        return _files_in(inner[0])
    logs = ", ".join(log.name for log in [*inner, *sorted(path.glob("*.csv"))][:10])
    advice = f"Name the logs inside it: {logs}." if logs else "It has no .mcap, .db3 or .bag file."
    raise DataError(f"The folder {path} is not a bag. {advice}")


def file_records(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yield one file's wanted messages as they were written, then raise Damaged if it is."""
    head = _head(path)
    if head.startswith(ZSTD_MAGIC):
        with tempfile.TemporaryDirectory() as folder:
            unpacked = Path(folder) / path.stem
            _unpack(path, unpacked)
            yield from file_records(unpacked, wanted)
        return
    for magic, records in _READERS.items():
        if head.startswith(magic):
            yield from records(path, wanted)
            return
    if any(magic.startswith(head.rstrip(b"\0")) for magic in _READERS):
        raise Damaged  # the power went before anything reached the disk
    raise DataError(f"{path.name} is not an MCAP file, a sqlite3 bag or a ROS 1 bag (format 2.0).")


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(16)


def _files_in(folder: Path) -> list[Path]:
    names = {file.name for file in folder.iterdir() if _BAG_NAME.fullmatch(file.name)}
    # A recorder that stops while compressing, or a reindex, leaves the same messages twice.
    twins = {name + suffix for name in names for suffix in (".zstd", ".zst", ".active")}
    twins |= {name.replace(".bag", ".orig.bag") for name in names if ".bag" in name}
    return [folder / name for name in sorted(names - twins, key=_natural)]


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _unpack(source: Path, target: Path) -> None:
    with zstd().open(source) as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(1 << 16):
                plain.write(block)
        except (EOFError, zstd().ZstdError):
            return  # the format's own reader reports the missing end
