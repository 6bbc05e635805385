"""What a cell means: a number, a truth value, nothing, or text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "+nan", "-nan", "nan(ind)", "-nan(ind)", "nat", "<na>"),
    *("null", "none", "nil", "missing", "\\n", "-", "--", "---", "–", "—", "?", "."),
    *("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "inf", "+inf", "-inf"),
    *("infinity", "-infinity"),
}
_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0", "on": "1", "off": "0"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_CLOCK = re.compile(r"([^,;|\t]*,)??[^,;|\t:]*\d:\d\d(:\d\d)?([.,:]\d+)?[ \w+:-]{0,12}")
_Item = TypeVar("_Item")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '’\xa0\u202f]\d{{3}})+)"
    fraction = rf"[{mark}]\d*" if mark == "." else rf"[{mark}]\d+"
    return re.compile(rf"[+-]?({whole}({fraction})?|[{mark}]\d+)([ed][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in MISSING


def plain(cell: str, mark: str) -> str | None:
    """Respell a number with this decimal mark as Python writes it; None if it is not one."""
    cell = cell.lower().replace("−", "-")
    if mark == "." and _PLAIN.fullmatch(cell):
        return cell
    if not _NUMBER[mark].fullmatch(cell):
        return _TRUTH.get(cell)
    return re.sub(rf"[^\ded+\-{mark}]", "", cell).replace(mark, ".").replace("d", "e")


def number(cell: str, mark: str) -> float:
    """Give a cell's value, or NaN."""
    text = plain(cell, mark)
    return math.nan if text is None else float(text)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return plain(cell, ".") is not None or plain(cell, ",") is not None


def is_clock(cell: str) -> bool:
    """Tell whether a cell looks like a time of day, with or without a date."""
    return ":" in cell and len(cell) < 60 and bool(_CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell data from names and other text."""
    return is_number(cell) or is_clock(cell)


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Find the decimal marks without which some cell is no number: 0,25 proves the comma."""
    proven = set()
    for cell in cells:
        point, comma = plain(cell, "."), plain(cell, ",")
        if (point is None) != (comma is None):
            proven.add("," if point is None else ".")
    return proven


def first_ambiguous(cells: Iterable[str]) -> str | None:
    """Find a cell such as 1,234, whose value depends on the decimal mark."""
    return next((cell for cell in cells if plain(cell, ".") != plain(cell, ",")), None)


def spread(items: Sequence[_Item], count: int = 200) -> Sequence[_Item]:
    """Take about `count` items from all over, in runs, so that no row pattern is missed."""
    if len(items) <= count:
        return items
    starts = range(0, len(items), len(items) * 10 // count)
    return [item for start in starts for item in items[start : start + 10]]
