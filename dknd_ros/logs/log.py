"""What bags and CSV files have in common once they are open."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from dknd_ros.data.readings import Reading

Note = Callable[[str], None]


class Log(ABC):
    """A recording whose signals can be listed and read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []  # guesses and drops; complete once `read` is exhausted
        self.timed = True  # False for a CSV whose times need a flag; it can be listed, not read
        self.untimed_because = ""  # what `read` would then raise

    @abstractmethod
    def signals(self) -> list[str]:
        """List every numeric signal."""

    @abstractmethod
    def read(self, signals: Sequence[str]) -> Iterator[Reading]:
        """Yield the readings of these signals, oldest first, except where the clock jumps back."""

    def note(self, sentence: str) -> None:
        """Tell the user something, once however often the log is read."""
        if sentence not in self.notes:
            self.notes.append(sentence)


def counted(number: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
