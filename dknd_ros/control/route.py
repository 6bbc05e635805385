"""Where the robot should be at each coming step. Positions are complex numbers x + iy, in m."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FARTHEST = 1e8  # m; beyond any map of the Earth
JOIN = 3.0  # s of travel: a path that passes this close is joined there, not at its start
SEARCH = 3.0  # s of travel ahead in which progress is sought, as a path may cross itself


class Aim(NamedTuple):
    points: np.ndarray  # (2 H,) where it is due at each step, and beyond for a robot that is early
    tangents: np.ndarray  # (2 H,) the path's unit direction there; 0 once it has ended
    spacing: float  # m along the path between them
    heading: float | None  # rad, wanted at the end

    def misses(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of positions (K, H): m early + i m to the left, and the path's direction or 0.

        A robot that is early is measured where it has got to, so a bend does not count as a miss.
        One that is late is not, or it would wait at a sharp corner. At the end a miss is x + iy.
        """
        due = np.arange(positions.shape[1])
        at, last = due, np.maximum(due, np.count_nonzero(self.tangents) - 1)
        for _ in range(3):
            ahead = ((positions - self.points[at]) * self.tangents[at].conj()).real
            at = np.clip(at + np.rint(ahead / self.spacing), due, last).astype(int)
        tangents = self.tangents[at]
        misses = (positions - self.points[at]) * np.where(tangents, tangents.conj(), 1)
        return misses + (at - due) * self.spacing, tangents


class Route:
    """A path to follow and then stay at the end of. A goal is a path of one point."""

    def __init__(self, points: Sequence[complex], heading: float | None = None) -> None:
        self.points, self.heading = np.array(points, complex), heading
        if not len(self.points):
            raise ValueError("it holds no poses")
        if not (np.abs(np.r_[self.points, heading or 0]) < FARTHEST).all():
            raise ValueError("it holds a number that is not finite, or is beyond any map")
        self._ahead = self.points  # what is left of them
        self._line: np.ndarray | None = None  # those, from where the robot joined
        self._marks = np.zeros(1)  # m along the line at each of its points
        self._progress = 0.0  # m

    def same_as(self, other: Route) -> bool:
        return self.heading == other.heading and np.array_equal(self.points, other.points)

    def rejoin(self) -> None:
        """Go on from wherever the robot is next, as after something else has moved it."""
        if self._line is not None:
            self._ahead = np.r_[self._at(self._progress), self._line[self._marks > self._progress]]
            self._ahead = self._ahead if len(self.points) > 1 else self.points
        self._line = None

    def aim(self, position: complex, speed: float, times: np.ndarray) -> Aim:
        """For a robot that is here now and cruises at `speed` (m/s), after even `times` (H,) s."""
        if self._line is None:
            self._join(position, JOIN * speed)
        near = np.minimum(self._progress + np.linspace(0, SEARCH * speed, 151), self._marks[-1])
        self._progress = float(near[np.abs(self._at(near) - position).argmin()])
        along = self._progress + speed * np.r_[times, times[-1] + times]
        chords = self._at(along + 0.1 * speed) - self._at(along - 0.1 * speed)
        tangents = np.where(along < self._marks[-1], np.exp(1j * np.angle(chords)), 0)
        return Aim(self._at(along), tangents, speed * times[0], self.heading)

    def _join(self, position: complex, reach: float) -> None:
        points = self._ahead
        starts, legs = points[:-1], np.diff(points)
        shares = ((position - starts) * legs.conj()).real / np.maximum(np.abs(legs) ** 2, 1e-12)
        feet = starts + shares.clip(0, 1) * legs
        close = np.flatnonzero(np.abs(feet - position) < reach)
        line = np.r_[feet[close[0]], points[close[0] + 1 :]] if len(close) else [position, *points]
        self._line, self._progress = np.array(line), 0.0
        self._marks = np.r_[0, np.cumsum(np.abs(np.diff(self._line)))]

    def _at(self, along: np.ndarray | float) -> np.ndarray:
        assert self._line is not None
        return np.asarray(np.interp(along, self._marks, self._line))
