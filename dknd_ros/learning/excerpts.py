"""The parts of a long log that a fit looks at, which bounds its time and its memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.data.samples import Episode
from dknd_ros.scoring.series import MOST_FITTED, leverage

LENGTH = 500  # samples in an excerpt, which is enough to read the weather from
UNUSUAL = 1 / 3  # the share that is chosen for its unusual motion; the rest is spread evenly


def excerpts(episodes: list[Episode], ignored: Sequence[int]) -> list[Episode]:
    """About MOST_FITTED samples, in order. The `ignored` states do not make motion unusual."""
    if sum(len(states) for states, _ in episodes) <= MOST_FITTED:
        return episodes
    parts = [
        part
        for episode in episodes
        for part in zip(*(np.array_split(x, -(-len(x) // LENGTH)) for x in episode))
    ]
    sizes = np.array([len(states) for states, _ in parts])
    points = np.concatenate([np.hstack([np.delete(y, ignored, 1), u]) for y, u in parts])
    # The logarithm keeps one spike from choosing its excerpt.
    scores = np.log1p(leverage(points))
    order = np.argsort(-np.add.reduceat(scores, np.cumsum(sizes) - sizes) / sizes)
    unusual, rest = np.split(
        order, [np.searchsorted(np.cumsum(sizes[order]), UNUSUAL * MOST_FITTED)]
    )
    rest = np.sort(rest)
    even = np.linspace(
        0, sizes[rest].sum() - 1, int((1 - UNUSUAL) * MOST_FITTED / sizes[rest].mean())
    )
    chosen = {*unusual, *rest[np.searchsorted(np.cumsum(sizes[rest]), even, "right")]}
    return [parts[i] for i in sorted(chosen)]
