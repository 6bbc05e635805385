"""What every source of data, live or logged, hands to the aligner."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

SECOND = 1_000_000_000  # times are whole nanoseconds, so that epoch stamps lose nothing


class DataError(ValueError):
    """A log, a signal or a setting that cannot be used. The text says why."""


class Reading(NamedTuple):
    """The chosen numbers of one message or one row."""

    arrival: int  # ns, when it was received or logged
    stamp: int  # ns, its header's stamp; 0 without one
    channels: Sequence[int]  # positions in the list of signals that was asked for
    values: Sequence[float]  # one per channel, unscaled; NaN where the message has none


def nearest(name: str, valid: Iterable[str], count: int = 5) -> str:
    """List the valid names that are most like a wrong one, for an error message."""
    close = difflib.get_close_matches(name, list(valid), n=count, cutoff=0.0)
    return ", ".join(repr(candidate) for candidate in close) or "none"
