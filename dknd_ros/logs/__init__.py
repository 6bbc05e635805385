"""Read the logs that robots write, with no ROS installed."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dknd_ros.data.readings import DataError
from dknd_ros.logs.autopilot.dataflash import BinaryLog, TextLog
from dknd_ros.logs.autopilot.telemetry import TelemetryLog
from dknd_ros.logs.autopilot.ulog import Px4Log, Px4Tables
from dknd_ros.logs.bag.files import is_bag
from dknd_ros.logs.bag.reader import BagLog
from dknd_ros.logs.csv.reader import open_csv
from dknd_ros.logs.joined import JoinedLog, labels
from dknd_ros.logs.log import Log, Options
from dknd_ros.logs.mat import open_mat
from dknd_ros.logs.parquet import open_parquet
from dknd_ros.logs.table.reader import TableLog

__all__ = ["Log", "join", "open_log"]

# Each format's reader, with a pattern for a file's first bytes, and the suffix that tells the
# format when those do not. A bag may be a folder, so it is asked first; what is left is a CSV.
FORMATS: list[tuple[Callable[[Path, Options], Log], bytes, str]] = [
    (Px4Log, rb"ULog\x01\x12\x35", ".ulg"),
    (BinaryLog, rb"\xa3\x95\x80", ".bin"),
    (TextLog, rb"(?:[^\n]*\n){0,20}?(?:\xef\xbb\xbf)?FMT, ?\d+, ?\d+,", ""),
    (TelemetryLog, rb"(?s)\x00[\x03-\x07].{6}[\xfd\xfe]", ".tlog"),
    (open_mat, rb"MATLAB \d", ".mat"),
    (open_parquet, rb"PAR1", ".parquet"),
]
_TABLE_NAME = re.compile(r"[^.].*\.((csv|tsv)(\.gz)?|parquet)", re.IGNORECASE)


def open_log(path: str | Path, **settings: Any) -> Log:
    """Open a file of any format, a bag's folder or a folder of tables, with these Options."""
    path, options = Path(path).expanduser(), Options(**settings)
    try:
        if is_bag(path):
            return BagLog(path, options)
        return _open_folder(path, options) if path.is_dir() else _reader(path)(path, options)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error


def join(tables: Sequence[TableLog]) -> JoinedLog:
    """Make one log of the tables of one run."""
    names = labels([table.path for table in tables])
    kind = Px4Tables if Px4Tables.MARK in names else JoinedLog
    return kind(tables[0].path.parent, tables[0].options, dict(zip(names, tables)))


def _reader(path: Path) -> Callable[[Path, Options], Log]:
    with path.open("rb") as stream:
        head = stream.read(2000)
    known = [reader for reader, pattern, _ in FORMATS if re.match(pattern, head)]
    if not known and re.search(rb"[\x00-\x08]", head):  # text under such a name is still a CSV
        known = [reader for reader, _, suffix in FORMATS if path.suffix.lower() == suffix != ""]
    return known[0] if known else open_csv


def _open_folder(path: Path, options: Options) -> Log:
    files = [file for file in sorted(path.iterdir()) if _TABLE_NAME.fullmatch(file.name)]
    if options.glance:  # the small files leave their share to the large ones
        room, sizes = options.glance, sorted(file.stat().st_size for file in files)
        while len(sizes) > 1 and sizes[0] < room / len(sizes):
            room -= sizes.pop(0)
        options = options._replace(glance=room // max(len(sizes), 1))
    tables, notes = [], []
    for file in files:
        try:
            log = _reader(file)(file, options)
            tables += [log] if isinstance(log, TableLog) else []
        except DataError as error:
            notes.append(f"Left out {file.name}. {error}")
    if not tables:
        inside = ", ".join(child.name for child in sorted(path.iterdir())[:10])
        advice = f"Name the logs inside it: {inside}." if inside else "It is empty."
        raise DataError(
            " ".join(
                [
                    f"The folder {path} has no .mcap, .db3 or .bag file, and no table.",
                    *notes,
                    advice,
                ]
            )
        )
    joined = join(tables)
    joined.notes += notes
    return joined
