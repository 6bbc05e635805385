"""A bounded store of samples that lets go of the repetitive ones first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from dknd_ros.data.samples import Sample

ALIKE = 0.05  # blocks that differ by less than this share of every signal's range are twins
IDLE_COPIES = 3  # twins kept of a block in which the commands stood still


class Buffer:
    """Holds at most `capacity` samples, in order. The newest `intact` of them are never thinned.

    Samples are kept in blocks, each summed up by its signals' means and spreads. Idling leaves only
    a few blocks behind, and a full buffer drops the block that is most like a newer one.
    """

    def __init__(self, capacity: int, intact: int = 0, angles: Sequence[int] = ()) -> None:
        self.capacity = capacity
        self._angles = list(angles)
        self._block_size = max(min(capacity // 10, 100), capacity // 200, 1)
        self._intact_blocks = max(1, -(-intact // self._block_size))
        self._blocks: list[list[Sample]] = []
        self._summaries: list[np.ndarray] = []  # each (2, signals), the commands last
        self._open: list[Sample] = []

    def __len__(self) -> int:
        return sum(map(len, self._blocks)) + len(self._open)

    def __iter__(self) -> Iterator[Sample]:
        return chain(*self._blocks, self._open)

    def since(self, number: int) -> Iterator[Sample]:
        """The samples with this number or a higher one."""
        blocks = [block for block in self._blocks if block[-1].number >= number]
        return (sample for sample in chain(*blocks, self._open) if sample.number >= number)

    def add(self, sample: Sample) -> None:
        self._open.append(sample)
        if len(self._open) == self._block_size:
            states = np.array([sample.state for sample in self._open])
            commands = np.array([sample.command for sample in self._open])
            angles = states[:, self._angles]
            states[:, self._angles] = np.sin(angles)
            values = np.hstack([states, np.cos(angles), commands])
            self._summaries.append(np.array([values.mean(0), values.std(0)]))
            self._blocks.append(self._open)
            self._open = []
            self._thin(commands.shape[1])

    def drop_before(self, number: int) -> None:
        kept = list(self.since(number))
        self._blocks, self._summaries, self._open = [], [], []
        for sample in kept:
            self.add(sample)

    def _thin(self, commands: int) -> None:
        summaries = np.array(self._summaries)
        mean, spread = summaries[:, 0], summaries[:, 1]
        extent = (mean + spread).max(0) - (mean - spread).min(0)
        summaries /= extent + 1e-9 * np.abs(mean).max(0) + 1e-30
        flat = summaries.reshape(len(summaries), -1)
        old = max(0, len(flat) - self._intact_blocks)
        idle = np.flatnonzero(summaries[:old, 1, -commands:].max(1) < ALIKE)
        full = (len(flat) + 1) * self._block_size > self.capacity
        if len(idle) <= IDLE_COPIES and not full:
            return
        distance = np.zeros((len(flat), len(flat)))
        for column in flat.T:
            np.maximum(distance, np.abs(column[:, None] - column), out=distance)
        copies: list[int] = []
        dropped: list[int] = []
        for block in idle[::-1]:
            surplus = np.sum(distance[block, copies] < ALIKE) >= IDLE_COPIES
            (dropped if surplus else copies).append(block)
        if full and not dropped:
            distance[np.tril_indices(len(flat))] = np.inf
            dropped = [distance[: max(old, 1)].min(1).argmin()]
        for block in dropped:  # from the newest down, so the indices hold
            del self._blocks[block], self._summaries[block]
