"""Put stamps back on the uniform clock that they were meant to show."""

from __future__ import annotations

import numpy as np

from dknd_ros.data.readings import SECOND

_FEWEST_ROWS = 8
_WINDOW = 5  # stamps on each side that tell a gap from one late stamp
_MOST_BREAKS = 0.1  # of the rows; a log with more is irregular, not uniform with gaps
_COARSE = 0.05  # the share of repeated stamps from which the clock counts as too coarse
_JITTER, _COARSE_JITTER = 0.2, 0.35  # the largest RMS distance from the grid, in periods


def on_grid(times: np.ndarray) -> np.ndarray:
    """Undo jitter and a coarse clock in (N,) int64 times in ns, one for each row.

    Gaps, jumps back and stretches that fit no grid stay as they are.
    """
    steps = np.diff(times)
    if len(times) < _FEWEST_ROWS or not np.any(steps > 0) or np.all(steps == steps[0]):
        return times
    tick = float(np.median(steps[steps > 0]))
    coarse = bool(np.mean(steps == 0) > _COARSE)
    # Only the first row to bear a stamp was taken at about that time.
    fresh = np.flatnonzero(np.r_[True, steps != 0])
    near = abs(np.diff(times[fresh]) - tick) < (1.2 if coarse else 0.7) * tick
    if coarse and len(near) > 1:
        near[0] = False  # the log may start late in a tick
    if not near.any():
        return times
    rough = np.diff(times[fresh])[near].sum() / np.diff(fresh)[near].sum()
    runs = np.split(fresh, _breaks(times[fresh], fresh, rough, max(tick, rough)))
    stops = [*(run[0] for run in runs[1:]), len(times)]
    anchors = [run[1:] if coarse and len(run) > 2 else run for run in runs]
    period = _period(times, anchors) if len(runs) <= 2 + _MOST_BREAKS * len(times) else 0.0

    unfitted = _shared_out(times, fresh, tick, rough) if coarse else times
    result, origin, fitted = unfitted.copy(), None, 0
    for run, rows, stop in zip(runs, anchors, stops) if period > 0 else ():
        start = run[0]
        offsets = times[rows] - times[start] - (rows - start) * period
        errors = (offsets - offsets.mean()) / period
        if errors.std() > (_COARSE_JITTER if coarse else _JITTER) or abs(errors).max() > 1:
            continue
        first = times[start] + round(float(np.median(offsets)))
        if origin is None:
            origin = first
        # After a gap, stay on the same grid unless the stamps clearly say otherwise.
        same = origin + round(round((first - origin) / period) * period)
        doubt = (8 * errors.std() / len(rows) ** 0.5 + 1e-3) * period
        first = same if abs(same - first) <= doubt else first
        counts = np.arange(stop - start)
        if stop < len(times) and not coarse:
            counts = np.minimum(counts, run[-1] - start)  # a row too many keeps its shared stamp
        placed = first + np.round(counts * period).astype(np.int64)
        if abs(placed - times[start:stop]).max() <= tick + 3 * period:
            result[start:stop] = placed
            fitted += len(placed)
    # Short stretches of an irregular log fit a grid by chance.
    return result if fitted > len(times) / 2 else unfitted


def _breaks(stamps: np.ndarray, rows: np.ndarray, period: float, tick: float) -> list[int]:
    """Find the stamps from which on the clock stays ahead of the row count, or behind it."""
    slips = np.diff(stamps) - np.diff(rows) * period
    lead = np.r_[0, np.cumsum(slips)]
    breaks = [0]
    for index in np.flatnonzero(abs(slips) > 0.5 * tick) + 1:
        before = lead[max(index - _WINDOW, breaks[-1]) : index]
        shift = np.median(lead[index : index + _WINDOW]) - np.median(before)
        slip = slips[index - 1]
        early = index == 1 and rows[1] > 1 and abs(slip) < tick
        lasting = abs(shift) > 0.6 * tick and abs(lead[index] - np.median(before)) > 0.5 * abs(
            shift
        )
        if (lasting and not (early and tick > 1.5 * period)) or abs(slip) > 2 * tick:
            breaks.append(int(index))
    return breaks[1:]


def _period(times: np.ndarray, runs: list[np.ndarray]) -> float:
    """Fit one period to all runs, in ns, and prefer a round one if it fits as well."""
    rows = np.concatenate([run - run.mean() for run in runs])
    spans = [times[run] - times[run[0]] for run in runs]
    stamps = np.concatenate([span - span.mean() for span in spans])
    weight = float(rows @ rows)
    period = float(rows @ stamps) / weight if weight else 0.0
    if period <= 0:
        return 0.0
    doubt = 4 * float(np.std(stamps - period * rows)) / weight**0.5 + 1e-9 * period
    for digits in range(4):
        rounded = (float(f"{period:.{digits}e}"), SECOND / float(f"{SECOND / period:.{digits}e}"))
        best = min(rounded, key=lambda candidate: abs(candidate - period))
        if abs(best - period) <= doubt:
            return best
    return period


def _shared_out(times: np.ndarray, fresh: np.ndarray, tick: float, period: float) -> np.ndarray:
    """Space the rows of each stamp evenly up to the next, for stretches that fit no grid."""
    counts = np.diff(np.r_[fresh, len(times)])
    room = np.r_[np.diff(times[fresh]), 0]
    room = np.where((room > 0) & (room < 1.5 * tick), room, np.minimum(counts * period, tick))
    place = np.arange(len(times)) - np.repeat(fresh, counts)
    return times + np.round(place * np.repeat(room / counts, counts)).astype(np.int64)
