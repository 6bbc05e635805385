"""Text, tables and progress bars for a person. With --json they all go to standard error."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else "-"
    return str(value)


def check_target(path: Path | None, sources: Sequence[Path]) -> None:
    """Refuse, before any work, a result that could not be written or would destroy input."""
    if path is None:
        return
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise OSError(f"cannot write {path}: it must be a file in an existing, writable folder")
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise OSError(f"will not write {path}: it is one of the inputs")


class Output:
    def __init__(self, json: bool) -> None:
        # Names from a log, such as "speed [m/s]", are not markup.
        self._console = Console(stderr=json, markup=False, emoji=False, highlight=False)
        if not self._console.is_terminal:
            self._console.width = 200

    def say(self, text: str = "") -> None:
        self._console.print(text, soft_wrap=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        columns = (Column(name, overflow="fold") for name in header)
        table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
        for row in rows:
            table.add_row(*map(cell, row))
        self._console.print(table)

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """Gives a function that takes the share done."""
        columns = (TextColumn(label), BarColumn(), TimeElapsedColumn())
        hidden = not self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=hidden) as bar:
            task = bar.add_task("", total=1)
            yield lambda done: bar.update(task, completed=done)
