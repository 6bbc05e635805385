"""Commands that act some steps late: finding how many, and building that into the networks.

The networks are trained on commands that are already delayed. Afterwards their state gains a
queue that does the delaying, so nothing that uses a model needs to know.
"""

from __future__ import annotations

import numpy as np

from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import Series

SHORTEST, LONGEST = 2, 8  # steps; one step is hard to tell from a lag, and costs few hidden states
LAGS = LONGEST + 4
FAINT, CLEAR = 3.5, 10.0  # F statistics of a response that may be one, and that surely is


def estimate(series: Series, scaling: Scaling) -> int:
    """The steps that pass before any state answers any command; 0 if that is not clear."""
    rows = series.starts(5000, LAGS + 1)
    rows = rows[series.before[rows] >= LAGS]
    past, states = series.past(rows, LAGS), scaling.states(series.states)
    changes = np.diff(states, axis=0, prepend=states[:1])
    commands = scaling.commands(series.commands[past])
    known = [np.ones((len(rows), 1)), scaling.features(series.states[rows])]
    x = np.hstack([*known, *changes[past[:, -6:].T], *commands.swapaxes(0, 1)])
    if len(rows) < 2 * x.shape[1]:
        return 0
    # What each regressor explains beyond those before it; the newest commands come last.
    y, factor = changes[rows + 1], np.linalg.cholesky(x.T @ x + 1e-6 * len(x) * np.eye(len(x.T)))
    explained = np.linalg.solve(factor, x.T @ y) ** 2
    noise = (np.sum(y**2, 0) - explained.sum(0)) / (len(rows) - x.shape[1])
    by_age = (explained / np.maximum(noise, 1e-12))[: -commands[0].size - 1 : -1]
    response = by_age.reshape(LAGS, -1).mean(1)
    steps = int(np.argmax(response > max(FAINT, 0.03 * response.max())))
    return min(steps, LONGEST) if steps >= SHORTEST and response.max() > CLEAR else 0


def with_queue(arrays: Arrays, steps: int) -> dict[str, np.ndarray]:
    """Networks that respond to a command `steps` later than these do."""
    if not steps:
        return dict(arrays)
    (_, d, _), m, q = arrays["outer"].shape, arrays["mixer"].shape[1], arrays["inner"].shape[2]
    size, commands = steps * m, np.arange(q - 1 - m, q - 1)
    queue = d + np.arange(size)  # newest first

    def widened(layer: np.ndarray) -> np.ndarray:
        layer = np.insert(layer, [d] * size, 0, -1)
        layer[..., queue[-m:]], layer[..., size + commands] = layer[..., size + commands], 0
        return layer

    outer = np.insert(widened(arrays["outer"]), [d] * size, 0, 1)
    outer[:, queue, queue] = -1
    outer[:, queue, np.r_[size + commands, queue[:-m]]] = 1
    clamp = arrays["clamp"]
    return {
        **arrays,
        "inner": widened(arrays["inner"]),
        "outer": outer,
        "gain": np.insert(arrays["gain"], [d] * size, 0, 1),
        "clamp": np.insert(clamp, [d] * size, np.tile(clamp[:, commands], steps), 1),
    }


def queued(arrays: Arrays) -> int:
    """The steps of a model's queue."""
    if "gain" not in arrays:
        return 0
    steps, rest = divmod(len(_queue(arrays)), arrays["mixer"].shape[1])
    return 0 if rest else steps


def without_queue(arrays: Arrays) -> tuple[dict[str, np.ndarray], int]:
    """The inverse of `with_queue`: the networks, and the steps."""
    if not (steps := queued(arrays)):
        return dict(arrays), 0
    m, q = arrays["mixer"].shape[1], arrays["inner"].shape[2]
    queue = _queue(arrays)

    def narrowed(layer: np.ndarray) -> np.ndarray:
        layer = layer.copy()
        layer[..., q - 1 - m : q - 1] = layer[..., queue[-m:]]
        return np.delete(layer, queue, -1)

    return {
        **arrays,
        "inner": narrowed(arrays["inner"]),
        "outer": np.delete(narrowed(arrays["outer"]), queue, 1),
        "gain": np.delete(arrays["gain"], queue, 1),
        "clamp": np.delete(arrays["clamp"], queue, 1),
    }, steps


def _queue(arrays: Arrays) -> np.ndarray:
    """The states that make up the queue: those with no gain."""
    return np.flatnonzero(~arrays["gain"].any((0, 2)))
