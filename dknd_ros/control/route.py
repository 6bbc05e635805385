"""Where the robot should be at each coming step. Positions are complex numbers x + iy, in m."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FARTHEST = 1e8  # m; beyond any map of the Earth
JOIN = 3.0  # s of travel: a path that passes this close is joined there, not at its start
SEARCH = 3.0  # s of travel ahead in which progress is sought, as a path may cross itself


class Aim(NamedTuple):
    points: np.ndarray  # (H,) for the next H steps
    tangents: np.ndarray  # (H,) the path's unit direction there; 0 once it has ended
    heading: float | None  # rad, wanted at the end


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
        """For a robot that is here now and cruises at `speed` (m/s), after `times` (H,) s."""
        if self._line is None:
            self._join(position, JOIN * speed)
        near = np.minimum(self._progress + np.linspace(0, SEARCH * speed, 151), self._marks[-1])
        self._progress = float(near[np.abs(self._at(near) - position).argmin()])
        along = self._progress + speed * times
        chords = self._at(along + 0.1 * speed) - self._at(along - 0.1 * speed)
        tangents = np.where(along < self._marks[-1], np.exp(1j * np.angle(chords)), 0)
        return Aim(self._at(along), tangents, self.heading)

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
