"""Where the robot should be at each coming step. Positions are complex numbers x + iy, in m."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.control.detour import way_round
from dknd_ros.control.fence import Fence

FARTHEST = 1e8  # m; beyond any map of the Earth
JOIN = 3.0  # s of travel: a path that passes this close is joined there, not at its start
WAKE = 1.5  # s of travel back to the point that shows which way the robot is going
SKIP = 0.1  # of a metre of path that is left out, against a metre beside it
CREEP = 0.3  # of the speed: the least progress, or putting off a sharp turn would always pay


class Aim(NamedTuple):
    points: np.ndarray  # (2 H,) where it is due at each step, and beyond for a robot that is early
    tangents: np.ndarray  # (2 H,) the path's unit direction there; 0 once it has ended
    spacing: float  # m along the path between them
    heading: float | None  # rad, wanted at the end

    def due(self, reach: float) -> complex:
        """Where a robot that gets so far (m) is due at the last step."""
        return self.points[int(np.clip(reach / self.spacing, 1, len(self.points) / 2)) - 1]

    def misses(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of positions (K, H): their lead (m) along the path, what else they miss by (m ahead +
        i m to the left), and the path's direction. At its end that is 0, and a miss is x + iy.

        A robot that is early is measured where it has got to, so a bend does not count as a miss.
        One that is late is not, or it would wait at a sharp corner.
        """
        due = np.arange(positions.shape[1])
        room, leads = np.maximum(np.count_nonzero(self.tangents) - 1 - due, 0), np.zeros(1)
        for _ in range(4):
            steps = np.rint(leads).astype(int)
            tangents = self.tangents[due + steps]
            misses = (positions - self.points[due + steps]) * np.where(tangents, tangents.conj(), 1)
            leads = np.fmin(np.fmax(steps + misses.real / self.spacing, 0), room)  # never NaN
        return leads * self.spacing, misses - (leads - steps) * self.spacing, tangents


class Route:
    """A path to follow and then stay at the end of. A goal is a path of one point."""

    def __init__(self, points: Sequence[complex], heading: float | None = None) -> None:
        self.points, self.heading = np.array(points, complex), heading
        if not len(self.points):
            raise ValueError("it holds no poses")
        if not (np.abs(np.r_[self.points, heading or 0]) < FARTHEST).all():
            raise ValueError("it holds a number that is not finite, or is beyond any map")
        self.ahead = self.points  # what was left of them at the last `rejoin`
        self._line: np.ndarray | None = None  # those, from where the robot joined
        self._marks = np.zeros(1)  # m along the line at each of its points
        self._approach = 0.0  # m of it that only lead to the path
        self._progress, self._wake = 0.0, 0j  # m along it, and a point that trails the robot

    def same_as(self, other: Route) -> bool:
        return self.heading == other.heading and np.array_equal(self.points, other.points)

    def rejoin(self) -> None:
        """Go on from wherever the robot is next, as after something else has moved it."""
        if self._line is not None and self._progress > self._approach:
            self.ahead = np.r_[self._at(self._progress), self._line[self._marks > self._progress]]
        self._line = None

    def come_round(self, pose: np.ndarray, radius: float, lie: complex, fence: Fence) -> bool:
        """Go on by turning circles from this pose (3,). False if the fence has no room for them.

        `lie` is the direction in which to reach the route's end, or 0.
        """
        assert self._line is not None
        along, here = max(self._progress + radius, self._approach), complex(*pose[:2])
        ahead = np.r_[self._at(along), self._line[self._marks > along]]
        onward = np.exp(1j * np.angle(ahead[1] - ahead[0])) if len(ahead) > 1 else lie
        way = way_round((here, np.exp(1j * pose[2])), (ahead[0], onward), radius, fence)
        if way is None:
            self.rejoin()  # an earlier way round has led nowhere
        else:
            self.ahead = ahead
            self._lay(np.r_[way, ahead[1:]], here, len(way) - 1)
        return way is not None

    def aim(self, position: complex, speed: float, times: np.ndarray) -> Aim:
        """For a robot that is here now and cruises at `speed` (m/s), after even `times` (H,) s."""
        ahead = speed * times
        if self._line is None:
            self._join(position, JOIN * speed)
        elif abs(self._at(self._progress) - position) < ahead[-1] / 2:
            self._progress += CREEP * ahead[0]
        self._advance(position, WAKE * speed, ahead[-1])
        along = self._progress + np.r_[ahead, ahead[-1] + ahead]
        chords = self._at(along + 0.1 * speed) - self._at(along - 0.1 * speed)
        tangents = np.where(along < self._marks[-1], np.exp(1j * np.angle(chords)), 0)
        return Aim(self._at(along), tangents, ahead[0], self.heading)

    def _advance(self, position: complex, wake: float, reach: float) -> None:
        """To where the path best matches the robot and its wake. A robot may cut a corner by as
        much as it sees of the path, which may also cross itself, or come back the same way."""
        behind = self._wake - position
        self._wake = position + behind * wake / max(abs(behind), wake)
        near = np.minimum(self._progress + reach * np.linspace(0, 1, 400) ** 2, self._marks[-1])
        astray = np.abs(self._at(near - min(abs(behind), wake)) - self._wake)
        costs = np.abs(self._at(near) - position) + astray / 2 + SKIP * near
        self._progress = float(near[costs.argmin()])

    def _join(self, position: complex, reach: float) -> None:
        points = self.ahead
        starts, legs = points[:-1], np.diff(points)
        shares = ((position - starts) * legs.conj()).real / np.maximum(np.abs(legs) ** 2, 1e-12)
        feet = starts + shares.clip(0, 1) * legs
        close = np.flatnonzero(np.abs(feet - position) < reach)
        line = np.r_[feet[close[0]], points[close[0] + 1 :]] if len(close) else [position, *points]
        self._lay(np.array(line), position, 0 if len(close) else 1)

    def _lay(self, line: np.ndarray, position: complex, approach: int) -> None:
        """Start on a line whose first so many points only lead to the path."""
        self._line, self._progress, self._wake = line, 0.0, position
        self._marks = np.r_[0, np.cumsum(np.abs(np.diff(line)))]
        self._approach = self._marks[approach]

    def _at(self, along: np.ndarray | float) -> np.ndarray:
        assert self._line is not None
        return np.asarray(np.interp(along, self._marks, self._line))
