"""From a file's bytes to lines of cells: the encoding, the delimiter and quotes."""

from __future__ import annotations

import codecs
import csv
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from dknd_ros.data.readings import DataError
from dknd_ros.logs.log import Note
from dknd_ros.logs.table.cells import is_value, spread

# On a tie the earlier wins, since commas and spaces also occur inside cells.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE!|NUM!|REF!)|%|//)[#%/]*", re.IGNORECASE)

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)


def read_text(path: Path, note: Note, most: int | None) -> tuple[bytes, bool]:
    """Give a file's text as UTF-8, and whether lines beyond `most` bytes were left out."""
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            data, cut = stream.read(most or -1), bool(stream.read(1))
    except (EOFError, zlib.error) as error:
        raise DataError(f"{path.name} is a damaged gzip file.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DataError(f"{path.name} is a workbook or an archive. Save it as CSV, or unpack it.")
    if cut:
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]
    if not data.isascii() or b"\0" in data[:400]:
        data = _decode(data, note).replace("\ufeff", "").encode()
    data = data.rstrip(b"\0\x1a")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:2000])) > 8:
        raise DataError(
            f"{path.name} is neither a ROS bag nor a text table, nor an ArduPilot, PX4, MATLAB or "
            "Parquet file. Export it as CSV."
        )
    return data, cut


def split_lines(text: str) -> list[str]:
    """The last line is empty unless the text stops without a line end."""
    return re.split(r"\r*\n|\r", text)


def _decode(data: bytes, note: Note) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400].rstrip(b"\0")
    for offset, name in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
        if (
            not encoding
            and head[offset::2].count(0) > len(head) / 3
            and 0 not in head[1 - offset :: 2]
        ):
            encoding = name
    if encoding:
        note(f"Read the text as {encoding}.")
        return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        note("The text is not UTF-8, so it was read as Latin-1. Only names can be affected.")
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def find_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that turns the most cells into numbers or times."""
    sample = [line for line in spread(lines) if not COMMENT.match(line)]

    def score(delimiter: str) -> int:
        rows = (split(line, delimiter) for line in sample)
        return sum(is_value(cell) for row in rows if len(row) > 1 for cell in row)

    best = max(DELIMITERS, key=score)
    return best if score(best) > len(sample) / 10 else ","


def split(line: str, delimiter: str) -> list[str]:
    """Cut a line into cells, without their quotes and padding."""
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    if '"' in line or "'" in line:
        return [_unquoted(cell.strip()) for cell in cells]
    return [cell.strip() for cell in cells]


def _unquoted(cell: str) -> str:
    quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'"
    return cell[1:-1].strip() if quoted else cell


def numbered(lines: list[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Number the lines from 1, and join those that a quoted cell runs across."""
    edge = re.escape(delimiter)
    opens, closes = re.compile(rf'(^|{edge}) *"([^"]|"")*$'), re.compile(rf'([^"]|"")*"({edge}|$)')
    index = 0
    while index < len(lines):
        line, stop = lines[index], index + 1
        if line.count('"') % 2 and opens.search(line) and not COMMENT.match(line):
            ahead = range(index + 1, min(index + 6, len(lines)))
            end = next((other for other in ahead if '"' in lines[other]), None)
            if end is not None and closes.match(lines[end]):
                line, stop = " ".join(lines[index : end + 1]), end + 1
        yield index + 1, line
        index = stop
