"""Excites a robot near where it started, by the moves that would teach a model most.

What is known is kept as a Gaussian process would keep it, over velocities and commands. Of many
random plans, as the newest model predicts them, one is taken that leads where that process is
unsure, and that stays near home. Without a model it rocks gently to and fro.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.control import pace
from dknd_ros.control.fence import MARGIN
from dknd_ros.control.limits import Limits
from dknd_ros.control.trust import error_share
from dknd_ros.model.model import Model

TIME_LIMIT = 140.0  # s, unless the robot then proves slow
FEWEST = 420  # samples, before a robot is given up on
ENOUGH, GROWN = 0.25, 110.0  # a model's `error_share`, and the seconds of data, that end it sooner
GENTLE, BLIND = 0.3, 0.5  # shares of the limits: at first, and at most without a model
RAMP = 20.0  # s until the whole range is used
HOLD = (1.0, 3.0)  # s that a move lasts: long enough for a hull to answer
LOOK_AHEAD, MOVES = 8.0, 4  # s and moves in a plan, of which the first is made
PLANS = 128  # to find a way home among
RIVALS = 12  # of them compete to teach; the best of all would only ever be at the limits
ROOM = 25.0  # m, the radius that stands in where there is no fence
HOME = 0.45  # of the radius; beyond it, getting back soon counts more than learning
EDGE = 0.8  # of the radius; beyond it only a trusted model may use the motors
TRESPASS = 1000.0  # the cost of going beyond the fence's margin by its radius
FEATURES = 150  # random waves that stand in for the process's kernel
WIDTH = 0.8  # the kernel's, in standard deviations: a hull's response is smooth over that
SEEN = 3.0  # s that a command must spend in the outer half of each side of its range
SECTORS = 6  # headings to have faced, for current and wind to be told from the hull


def grown(model: Model) -> bool:
    return model.sample_count * model.dt >= GROWN


class Explorer:
    """Call `propose`, predict those plans if there are several, and hand the poses to `choose`."""

    def __init__(
        self, names: Sequence[str], limits: Limits, dt: float, radius: float, seed: int = 0
    ) -> None:
        self.elapsed = 0.0  # s
        self.track = np.zeros((0, 3))  # the plan's poses
        self._names, self._full, self._dt, self._radius = names, limits, dt, radius or ROOM
        self._random, m = np.random.default_rng(seed), len(names)
        self._slowness = 1.0
        self._plan, self._left = np.tile(limits.neutral, (self._steps, 1)), 0  # steps of its move
        self._last, self._undo = limits.neutral, False
        self._waves = self._random.standard_normal((3 + m, FEATURES))
        self._phases = self._random.uniform(0, 2 * np.pi, FEATURES)
        self._points: list[np.ndarray] = []  # velocities and commands so far
        self._seen = np.zeros((2, m))  # s, below and above neutral
        self._faced = np.zeros(SECTORS, bool)

    @property
    def unknown(self) -> list[str]:
        """What has not been tried yet."""
        limits = self._full
        sides = (("reverse", limits.low), ("forward", limits.high))
        found = [
            f"strong {side} thrust not seen on {name}"
            for (side, ends), seen in zip(sides, self._seen)
            for name, end, neutral, seconds in zip(self._names, ends, limits.neutral, seen)
            if end != neutral and seconds < SEEN
        ]
        return found if self._faced.all() else [*found, "not every heading seen"]

    def out_of_time(self, trusted: Model | None) -> bool:
        """A hull that these moves have barely turned gets longer ones, and as much longer. So does
        one that is sampled so slowly that there has been too little data for a model."""
        if self._slowness == 1 and self.elapsed >= TIME_LIMIT:
            sparse = float(np.clip(FEWEST * self._dt / TIME_LIMIT, 1, pace.SLOWEST))
            self._slowness, self._left = pace.of(trusted).slowness if trusted else sparse, 0
        return self.elapsed >= TIME_LIMIT * self._slowness

    def satisfied_by(self, model: Model | None) -> bool:
        if model is None or self.unknown or not grown(model):
            return False
        return error_share(model, self._steps) <= ENOUGH

    def reset(self, command: np.ndarray) -> None:
        """Go on from a command (m,) that something else has applied."""
        self._last, self._left = command, 0

    def propose(self, limits: Limits, blind: bool) -> np.ndarray:
        """Plans (K, H, m): the present one while its move lasts, and then many new ones."""
        share = min(GENTLE + (1 - GENTLE) * self.elapsed / RAMP, BLIND if blind else 1)
        limits = limits.reduced(share)
        if self._left:
            self._plans, self._holds = self._plan[None], np.array([self._left])
        elif blind and self._undo:  # the opposite move, so as to stay about where it is
            self._plans = np.tile(2 * limits.neutral - self._last, (1, self._steps, 1))
            self._holds, self._undo = np.array([self._held]), False
        else:
            count, self._undo = 1 if blind else PLANS, blind
            holds = self._slowness * self._random.uniform(*HOLD, (count, MOVES - 1, 1))
            holds = np.ceil(holds / self._dt)
            which = (np.arange(self._steps) >= holds.cumsum(1)).sum(1)
            shares = self._random.uniform(0, 1, (count, MOVES, len(self._last)))
            self._plans = np.take_along_axis(limits.low + shares * limits.span, which[..., None], 1)
            self._plans[1:][-1:] = limits.neutral  # for `_best`
            self._holds = holds[:, 0, 0].astype(int)
        self._plans = limits.feasible(self._plans, self._last)
        return self._plans

    def choose(
        self, poses: np.ndarray | None, offset: complex, heading: float, trusted: bool
    ) -> np.ndarray:
        """The command (m,), from those plans' poses (K, H, 3) with home as the origin.

        offset (m) and heading (rad) are the robot's own.
        """
        best, limits = 0, self._full
        if poses is not None:
            points = self._described(poses)
            best = self._best(points, poses)
            self._points.extend(points[best, : self._holds[best]])
            self.track = poses[best]
        if not self._left:
            self._left = self._held = int(self._holds[best])
        plan, self._left = self._plans[best], self._left - 1
        self._plan, self._last = np.vstack([plan[1:], plan[-1]]), plan[0]
        if abs(offset) > EDGE * self._radius and not trusted:
            self.reset(limits.neutral)
        half = limits.reduced(0.5)
        self._seen += self._dt * np.array([self._last < half.low, self._last > half.high])
        self._faced[int(heading / (2 * np.pi) % 1 * SECTORS) % SECTORS] = True
        return self._last

    @property
    def _steps(self) -> int:
        """Of a plan."""
        return int(np.clip(self._slowness * LOOK_AHEAD / self._dt, 2, 200))

    def _described(self, poses: np.ndarray) -> np.ndarray:
        """(K, H - 1, 3 + m): each step's motion in the robot's frame, and its command."""
        step = np.diff(poses, axis=1)
        moved = (step[..., 0] + 1j * step[..., 1]) * np.exp(-1j * poses[:, :-1, 2])
        return np.dstack([moved.real, moved.imag, step[..., 2], self._plans[:, :-1]])

    def _best(self, points: np.ndarray, poses: np.ndarray) -> int:
        """Which plan to take."""
        places = (poses[..., 0] + 1j * poses[..., 1]) / self._radius
        out = abs(places)
        straying = np.mean(np.square(10 * np.maximum(out - HOME, 0)), 1)
        if self._full.one_way and (places[0, 0] * np.exp(-1j * poses[0, 0, 2])).real > 0:
            # It must go farther out to come round. By distance alone it would wait, and drift.
            turned = abs(np.angle(places * np.exp(-1j * poses[..., 2]))).mean(1)
            straying = np.median(straying) * (turned.max() - turned) / (turned.std() + 1e-9)
        trespass = np.maximum(out - (1 - MARGIN), 0)
        best = int(np.argmax((self._gains(points) - straying - TRESPASS * trespass.max(1))[:-1]))
        # Neutral teaches nothing, but on wheels it may be the only way to stay inside.
        moving, resting = trespass[[best, -1], : self._holds[best]].max(1)
        return len(out) - 1 if resting < moving else best

    def _gains(self, points: np.ndarray) -> np.ndarray:
        """(K,): about how much the first half of each plan would teach, if it is a rival."""
        spread = points.std((0, 1)) + 1e-12
        spread[:2] = np.hypot(*spread[:2])  # a hull that barely slides has little to learn there
        spread[3:] = self._full.span / 3

        def features(some: np.ndarray) -> np.ndarray:
            phases = some / (WIDTH * spread) @ self._waves + self._phases
            return np.cos(phases) * (2 / FEATURES) ** 0.5

        known = features(np.reshape(self._points, (-1, len(spread))))
        doubt = np.linalg.inv(np.eye(FEATURES) + known.T @ known * self._dt)
        ahead = features(points[:RIVALS, : self._steps // 2 + 1 : max(1, self._steps // 16)])
        gains = np.log(np.sum(ahead @ doubt * ahead, 2)).mean(1)
        return np.pad(gains, (0, len(points) - len(gains)), "minimum")
