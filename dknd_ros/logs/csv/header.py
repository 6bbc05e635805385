"""Find the column names, and perhaps units, among the lines above a table's data."""

from __future__ import annotations

import re
from typing import NamedTuple

from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import split_outside_brackets
from dknd_ros.logs.csv.text import COMMENT, split
from dknd_ros.logs.table.cells import is_value

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%°1]|°?[CF]|[mµμunk]?(s|secs?|seconds?|m|g|N|Nm|V|A|W|Hz|Pa)|min|h"
    r"|rad|deg|degC|rpm|rps|pwm|kn|cm|\w{1,4}/(s|sec|min|h)\S{0,3}|N[.·*-]m",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The line that names a table's columns."""

    line: int
    names: list[str]
    units: list[str]  # from a row under the names; empty without one
    last_line: int


def trimmed(cells: list[str]) -> list[str]:
    """Take off the empty cells that trailing delimiters make."""
    stop = len(cells)
    while stop and not cells[stop - 1]:
        stop -= 1
    return cells[:stop]


def find_header(
    above: list[tuple[int, str]], delimiter: str, widths: range, indexed: bool
) -> Header | None:
    """Choose among the numbered lines above the data.

    `widths` are the cell counts that fit the data; `indexed` says that its rows are numbered.
    """
    fitting: list[Header] = []
    commented: list[Header] = []
    misfit = None
    for number, line in above:
        comment = COMMENT.match(line)
        cells = _names(line[comment.end() :] if comment else line, delimiter, widths)
        if indexed and not comment and len(cells) == widths.start - 1 > 1:
            cells = ["", *cells]  # R gives its row numbers no cell in the header
        filled = [cell for cell in cells if cell]
        if 2 * sum(map(is_value, filled)) >= len(filled):
            continue
        title = len(filled) == 1 and cells[0] and widths.start > 1
        if len(cells) >= widths.start and len(trimmed(cells)) < widths.stop and not title:
            (commented if comment else fitting).append(Header(number, cells, [], number))
        elif not comment and len(filled) > 1 and delimiter != " ":
            misfit = number, len(trimmed(cells))
    if misfit and not fitting and not commented:
        raise DataError(
            f"Line {misfit[0]} has {misfit[1]} names, but the rows under it have {widths.start} "
            "cells. Mend that line, or put # before it and choose columns by number. "
            "Decimal commas need quotes, or semicolons between the cells."
        )
    if len(fitting) == 1 and commented and _are_units(fitting[0].names):
        fitting = sorted([commented[-1], *fitting])
    candidates = fitting or commented
    if not candidates:
        return None
    for names, units in zip(candidates, candidates[1:]):
        if units.line == names.line + 1 and _are_units(units.names) and all(names.names[1:2]):
            return Header(names.line, names.names, units.names, units.line)
    return candidates[-1]


def _names(line: str, delimiter: str, widths: range) -> list[str]:
    cells = split(line, delimiter)
    if len(trimmed(cells)) >= widths.stop and '"' not in line and delimiter != " ":
        joined = split_outside_brackets(line, delimiter)  # names such as cov[0,0]
        cells = joined if len(joined) >= widths.start else cells
    if len(cells) == 1 and re.match(r"\s*(t|time)\s", line) and len(line.split()) in widths:
        return line.split()  # as numpy's savetxt is often given it, whatever the delimiter
    if delimiter != " " or len(cells) in widths:
        return cells
    # Between spaces, a name may have spaces of its own, or the header another delimiter.
    others = (
        re.findall(r"\S+(?: +[\[(][^\])]*[\])])?", line),
        re.split(r"\s{2,}|\t", line.strip()),
        split(line, ","),
    )
    return next((other for other in others if len(other) in widths), cells)


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)
