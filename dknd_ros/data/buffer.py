"""A bounded store of samples that lets go of the repetitive ones first."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from dknd_ros.data.samples import Sample, off_the_map
from dknd_ros.data.signals import Sampling

ALIKE = 0.05  # commands that differ by less than this share of their range stand still
SETTLING = 3  # blocks kept after the commands stop, which show the robot settle


class Buffer:
    """Holds at most `capacity` samples, in order.

    Samples are kept in blocks, each summed up by its signals' means and spreads. While the commands
    stand still only the first few blocks and the newest stay, whatever the weather does. A full
    buffer drops the block that is most like a newer one, but none of the newest `intact` samples.
    """

    def __init__(self, capacity: int, intact: int = 0, sampling: Sampling | None = None) -> None:
        self.capacity = capacity
        self._pose = sampling.pose_indices if sampling else ()
        self._angles = sorted(set(sampling.angle_indices) - set(self._pose)) if sampling else []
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

    def take_since(self, number: int) -> list[Sample]:
        """The same, which are removed."""
        taken = list(self.since(number))
        while self._blocks and self._blocks[-1][-1].number >= number:
            self._open = self._blocks.pop()
            self._summaries.pop()
        self._open = [sample for sample in self._open if sample.number < number]
        return taken

    def renumber_below(self, number: int) -> None:
        """Lower the samples' numbers if need be, so that the one with this number may come next."""
        newest = max((sample.number for sample in self.since(number)), default=number - 1)
        shift = newest + 1 - number
        for block in (*self._blocks, self._open) if shift else ():
            block[:] = [sample._replace(number=sample.number - shift - 1) for sample in block]

    def add(self, sample: Sample) -> None:
        self._open.append(sample)
        if len(self._open) == self._block_size:
            states = off_the_map(np.array([sample.state for sample in self._open]), self._pose)
            commands = np.array([sample.command for sample in self._open])
            angles = states[:, self._angles]
            states[:, self._angles] = np.sin(angles)
            values = np.hstack([states, np.cos(angles), commands])
            self._summaries.append(np.array([values.mean(0), values.std(0)]))
            self._blocks.append(self._open)
            self._open = []
            for block in reversed(self._surplus(commands.shape[1])):
                del self._blocks[block], self._summaries[block]

    def _surplus(self, commands: int) -> list[int]:
        """The blocks to drop, in order."""
        summaries = np.array(self._summaries)
        mean, spread = summaries[:, 0], summaries[:, 1]
        extent = (mean + spread).max(0) - (mean - spread).min(0)
        summaries /= extent + 1e-9 * np.abs(mean).max(0) + 1e-30
        idle, run, level = [], 0, summaries[0, 0, -commands:]
        for block, (centre, width) in enumerate(summaries[:-1, :, -commands:]):
            if width.max() >= ALIKE or np.abs(centre - level).max() >= ALIKE:
                run, level = 0, centre
            run += width.max() < ALIKE
            if run > SETTLING:
                idle.append(block)
        if idle or (len(summaries) + 1) * self._block_size <= self.capacity:
            return idle
        flat = summaries.reshape(len(summaries), -1)
        distance = np.zeros((len(flat), len(flat)))
        for column in flat.T:
            np.maximum(distance, np.abs(column[:, None] - column), out=distance)
        distance[np.tril_indices(len(flat))] = np.inf
        return [int(distance[: max(len(flat) - self._intact_blocks, 1)].min(1).argmin())]
