"""Finding real logs under DKND_DATA, putting them on a grid, and splitting them."""

import os
from pathlib import Path

import numpy as np
import pandas

from benchmarks.cases import Case
from dknd_ros.logs.sampling import sample_log


def paths(pattern):
    found = sorted(Path(os.environ.get("DKND_DATA", "/nonexistent")).glob(pattern))
    if not found:
        raise FileNotFoundError(f"DKND_DATA has no {pattern}")
    return found


def logs(pattern, sampling):
    return [sample_log(path, sampling).episodes for path in paths(pattern)]


def read_table(name, **options):
    return pandas.read_csv(paths(name)[0], **options)


def by_run(dt, train, test, **options):
    return Case(dt, train, [(y, u, y) for y, u in test], **options)


def by_time(dt, episodes, share):
    """Learn from the first share of a log, and predict the rest."""
    cut, train, test = int(share * sum(len(y) for y, _ in episodes)), [], []
    for y, u in episodes:
        at, cut = max(cut, 0), cut - len(y)
        train += [(y[:at], u[:at])] * (at > 0)
        test += [(y[at:], u[at:])] * (at < len(y))
    return by_run(dt, train, test)


def thinned(states, commands, every):
    """Every so many states, with the mean command between them."""
    count = min(len(states), len(commands)) // every
    states, commands = (np.array(part, float)[: count * every] for part in (states, commands))
    return states[::every], commands.reshape(count, every, -1).mean(1)


def evenly(times, states, commands, dt):
    ticks = np.arange(times.iloc[0], times.iloc[-1], dt)
    held = np.array(commands)[np.searchsorted(times, ticks + dt / 2, "right") - 1]
    return np.column_stack([np.interp(ticks, times, x) for x in np.transpose(states)]), held
