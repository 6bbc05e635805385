"""Read a ROS 2 sqlite3 bag without ever writing to its folder."""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from dknd_ros.data.readings import DataError
from dknd_ros.logs.bag.records import Damaged, Record, Topic, Wanted
from dknd_ros.logs.bag.sqlite_pages import salvage

MAGIC = b"SQLite format 3\x00"


def records(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yield the wanted messages as they were written, then raise Damaged if the file is."""
    with ExitStack() as stack:
        topics: dict[int, Topic] = {}
        done = -1
        try:
            database = stack.enter_context(closing(_connect(path, stack)))
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            topics = _topics(database, path)
            if _cut_short(path):
                raise sqlite3.DatabaseError  # SQLite would read the missing bytes as zeros
            rows = database.execute("SELECT id, topic_id, timestamp FROM messages ORDER BY id")
            for row, key, arrival in rows:
                if key in topics and wanted(topics[key]):
                    query = database.execute("SELECT data FROM messages WHERE id = ?", (row,))
                    (data,) = query.fetchone() or (None,)
                    if not isinstance(data, bytes) or not isinstance(arrival, int):
                        raise sqlite3.DatabaseError
                    yield Record(topics[key], arrival, data)
                done = row
        except sqlite3.DatabaseError as error:
            for row, key, arrival, data in salvage(path):
                if row > done and key in topics and wanted(topics[key]):
                    yield Record(topics[key], arrival, data)
            raise Damaged from error


def _journals(path: Path) -> list[Path]:
    beside = (path.with_name(path.name + suffix) for suffix in ("-wal", "-journal"))
    return [journal for journal in beside if journal.exists() and journal.stat().st_size]


def _connect(path: Path, stack: ExitStack) -> sqlite3.Connection:
    journals = _journals(path)
    if not journals:
        return sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
    # The newest messages are in the journal, and replaying it writes: do that on a copy.
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    for file in (path, *journals):
        shutil.copyfile(file, folder / file.name)
    return sqlite3.connect(folder / path.name)


def _cut_short(path: Path) -> bool:
    with path.open("rb") as stream:
        header = stream.read(32)
    promised = int.from_bytes(header[16:18], "big") * int.from_bytes(header[28:32], "big")
    return path.stat().st_size < promised and not _journals(path)


def _topics(database: sqlite3.Connection, path: Path) -> dict[int, Topic]:
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    if not {"topics", "messages"} <= tables:
        raise DataError(f"{path} is an SQLite database, but not a ROS 2 bag.")
    definitions = {}
    if "message_definitions" in tables:
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query))
    rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {
        key: Topic(name, type_name, encoding or "cdr", definitions.get(type_name, ""))
        for key, name, type_name, encoding in rows
    }
