"""Read dates and times of day to the nanosecond, which `datetime` alone cannot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

from dknd_ros.data.readings import SECOND
from dknd_ros.logs.log import Note

_DAY = 86_400 * SECOND
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>.*?)(?<![\d:])(?:(?P<hours>\d+):)?(?P<minutes>\d\d?):(?P<seconds>\d\d)"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?P<half>[ap]m)?\s*(?:[a-z]{1,4})?\s*"
    r"(?:(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?(?: [a-z]{3,4})?"
)


def parse_dates(cells: Sequence[str], note: Note) -> list[int | None]:
    """Give each cell's time in ns from some origin, or None where it has none."""
    matches = [_STAMP.fullmatch(cell.lower()) for cell in cells]
    days = _days(list(dict.fromkeys(match["date"] for match in matches if match)), note)
    times: list[int | None] = []
    carried, previous = 0, None
    for match in matches:
        if not match or match["date"] not in days:
            times.append(None)
            continue
        time = days[match["date"]] * _DAY + _time_of_day(match) + carried
        turn = _DAY if match["hours"] else _DAY // 24
        if not match["date"] and previous is not None and previous - time > 0.9 * turn:
            note("The time of day starts again from zero; took that as the clock running on.")
            carried, time = carried + turn, time + turn
        times.append(previous := time)
    return times


def _time_of_day(match: re.Match[str]) -> int:
    hours, minutes, seconds = (int(match[key] or 0) for key in ("hours", "minutes", "seconds"))
    if match["hours"] is None and match["date"] and not match["fraction"]:
        hours, minutes, seconds = minutes, seconds, 0  # after a date, 12:30 is half past twelve
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "pm")
    if match["sign"]:
        zone = 60 * int(match["zone_hours"]) + int(match["zone_minutes"] or 0)
        minutes -= zone if match["sign"] == "+" else -zone
    fraction = int((match["fraction"] or "").ljust(9, "0")[:9])
    return ((hours * 60 + minutes) * 60 + seconds) * SECOND + fraction


def _days(texts: list[str], note: Note) -> dict[str, int]:
    """Number the days. Only their differences matter, so one date alone is never ambiguous."""
    if len(texts) == 1:
        return {texts[0]: _day(texts[0], "dmy") or _day(texts[0], "mdy") or 0}
    readings = {}
    for order in ("dmy", "mdy", "ymd"):
        days = {text: _day(text, order) for text in texts}
        readings[order] = {text: day for text, day in days.items() if day is not None}

    def doubt(order: str) -> tuple[int, int]:
        days = readings[order].values()
        return -len(days), max(days, default=0) - min(days, default=0)

    best = min(readings, key=doubt)
    if any(days != readings[best] for days in readings.values()):
        words = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
        note(f"Read the dates as {words[best]}, which puts them closest together.")
    return readings[best]


def _day(text: str, order: str) -> int | None:
    digits = re.findall(r"\d+", text)
    if len(digits) == 1 and "day" in text:  # pandas writes durations as '0 days 00:00:01'
        return int(digits[0])
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if digits and len(digits[0]) == 4:
        order = "ymd"
    month = next((number for number, name in enumerate(_MONTHS, 1) if name in text), None)
    parts = dict(zip(order.replace("m", "") if month else order, map(int, digits)))
    try:
        year = parts["y"] + 2000 * (parts["y"] < 100)
        return date(year, month or parts["m"], parts["d"]).toordinal()
    except (KeyError, ValueError, OverflowError):
        return None
