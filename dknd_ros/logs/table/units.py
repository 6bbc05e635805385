"""The unit of a time column: from its name, or from the size of its numbers."""

from __future__ import annotations

import re
import unicodedata

from dknd_ros.data.readings import SECOND

UNITS = {  # ns
    "s": SECOND,
    "ms": 1_000_000,
    "us": 1_000,
    "ns": 1,
    "min": 60 * SECOND,
    "h": 3_600 * SECOND,
    "d": 86_400 * SECOND,
}
_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek|sekunden",
    "ms": r"ms|msecs?|millis|millisec(ond)?s?",
    "us": r"[uμ]s|[uμ]secs?|micros|microsec(ond)?s?",
    "ns": r"ns|nsecs?|nanos|nanosec(ond)?s?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}
_EPOCH = (3e8, 5e9)  # s; from 1979, which takes in GPS time, to 2128
# Steps between rows, in s, that a robot's log may have. Where two units fit, the user must say.
_LIKELY_STEPS = {"s": (2e-5, 2.5), "ms": (9e-4, 1.1), "us": (9e-4, 1.1), "ns": (9e-4, 1.1)}


def words(name: str) -> list[str]:
    """Cut a name such as 'TimeUS' or 'header.stamp [µs]' into lower-case words."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", name.lower())


def named_unit(name: str) -> str | None:
    """Find the unit that a name or a units cell states."""
    for word in reversed(words(name)):
        for unit, spelling in _SPELLINGS.items():
            if re.fullmatch(rf"(time|timestamp)?({spelling})", word) and word != "times":
                return unit
    return None


def epoch_unit(typical: float, step: float) -> str | None:
    """Find the unit in which a time is a date, and the step between rows is believable."""
    for unit in _LIKELY_STEPS:
        scale = UNITS[unit] / SECOND
        if _EPOCH[0] < typical * scale < _EPOCH[1] and 1e-6 < step * scale < 600:
            return unit
    return None


def likely_units(step: float) -> list[str]:
    """List the units in which this step between rows is one that robots log at."""
    steps = _LIKELY_STEPS.items()
    return [unit for unit, (low, high) in steps if low <= step * UNITS[unit] / SECOND <= high]
