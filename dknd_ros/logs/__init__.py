"""Read ROS bags and CSV files, with no ROS installed."""

from __future__ import annotations

from pathlib import Path

from dknd_ros.data.readings import DataError
from dknd_ros.logs.bag.files import is_bag
from dknd_ros.logs.bag.reader import BagLog
from dknd_ros.logs.csv.reader import CsvLog
from dknd_ros.logs.log import Log

__all__ = ["Log", "open_log"]


def open_log(
    path: str | Path,
    *,
    time: str | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Log:
    """Open a bag (a folder or one file) or a CSV file. The keywords only matter to a CSV.

    time: the time column's name or number, or "none" to space the rows by `dt`.
    dt: seconds between rows, used only without a time column.
    time_unit: "s", "ms", "us", "ns", "min", "h" or "d".
    decimal: "." or ",", where a number such as 1,234 could be read both ways.
    """
    path = Path(path).expanduser()
    try:
        if is_bag(path):
            return BagLog(path)
        return CsvLog(path, time=time, dt=dt, time_unit=time_unit, decimal=decimal)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
