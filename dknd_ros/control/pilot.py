"""Steers a robot with a pose along a route, from one batch of predictions a sample.

The plan is improved by a Gauss-Newton step at every sample. But a boat that cannot move sideways
must first turn, or go away, to get closer, and a rudder needs a kick of the propeller: a step
downhill finds neither. So random plans are tried too, and a clearly better one takes over.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from dknd_ros.control import pace, qp
from dknd_ros.control.fence import Fence
from dknd_ros.control.lie import Lie
from dknd_ros.control.limits import Limits, changes
from dknd_ros.control.route import Aim
from dknd_ros.model.model import Model
from dknd_ros.model.scaling import wrap

KNOTS = np.array([0, 0.06, 0.15, 0.3, 0.5, 0.75, 1])  # of the horizon; a step is linear between
HORIZON, MOST_STEPS = (6.0, 12.0), 120  # s, its range; and steps, which bound the cost
NUDGE = 0.05  # of a command's range, for slopes: wide enough to see across a dead zone
STRIDE = 0.15  # of its range: the most that one step moves a knot
DAMPING = (0.05, 0.5)  # of a step by a command's range: at least, and for each unit of miss
GUESSES, MOVES, HOLD = 14, 4, (0.6, 4.0)  # random plans, the moves in each, and their seconds
KICKS, KICK = 34, (0.6, 2.0)  # copies of the plan with a push and its opposite, and their seconds
LOYALTY = 0.9  # a random plan takes over if it costs under this share of the improved one
RECALL, GUST = 1.0, 4.0  # s: how old a track is when it is checked, and how long its miss goes on
# Costs are squares of distances, in seconds of travel at the robot's usual speed.
CHANGE = 0.06  # of a change by a command's whole range in a second
EFFORT = 0.13  # of a command that far from neutral throughout
EARLY = 0.1  # of a lead on a path, against any other miss: braking would idle a rudder
FORESIGHT = 4.0  # s in which a step's weight on a path falls by e, as gusts make the future vague
TERMINAL = 0.3  # the last step's weight at a goal or a fence, standing in for what comes after
THERE = 0.2  # the miss within which a robot has arrived
ASTERN = 2.0  # of each radian by which the bow points more than a right angle off the way ahead
CRAB = 0.5  # rad, in place of that right angle for a robot that could go sideways all the way
# A wind can keep a boat backing, with the turn always just ahead. So that cost doubles after so
# many seconds the wrong way round, and grows until the second figure. Not near the route's end.
PATIENCE = (6.0, 12.0)
FENCE = 3.0  # of being within the fence's margin


class Pilot:
    """Call `propose`, predict those plans with any model, and hand their poses to `choose`."""

    def __init__(
        self,
        dt: float,
        steps: int,
        speed: float,
        last: np.ndarray,
        seed: int = 0,
        slowness: float = 1.0,
    ) -> None:
        """speed (m/s) is the robot's usual one, and last (m,) the command that acts now.

        Each second in the constants above stands for `slowness` of this robot's.
        """
        self.times = dt * np.arange(1, steps + 1)  # s, of the predicted poses
        self.track = np.zeros((0, 3))  # the poses that it expects of its plan, in the present gust
        self.speed, self._last = speed, last
        self._dt, self._times, self._speed = dt / slowness, self.times / slowness, speed * slowness
        at, size = KNOTS * (steps - 1), len(KNOTS) * len(last)
        tents = np.transpose([np.interp(np.arange(steps), at, row) for row in np.eye(len(KNOTS))])
        self._bumps = tents @ np.eye(size).reshape(size, len(KNOTS), -1)  # (knots m, H, m)
        self._plan = np.tile(last, (steps, 1))  # step by step, so that moving it on blurs no kick
        self.lie = Lie(1 / steps, len(last))
        recalled = min(max(round(RECALL / self._dt), 1), steps - 1)
        self._tracks: deque[np.ndarray] = deque(maxlen=recalled)
        self._gust = np.zeros(3)  # the rate at which the pose has lately left its tracks
        self._backing = 0.0  # s the wrong way round, less those since
        self._random = np.random.default_rng(seed)

    @classmethod
    def suited_to(cls, model: Model, last: np.ndarray, seed: int = 0) -> Pilot:
        """With the speed of the model's data, and a horizon in which its robot can turn about."""
        usual = pace.of(model)
        slowness = np.clip(MOST_STEPS * model.dt / HORIZON[1], 1, usual.slowness)
        steps = slowness * np.clip(usual.turn_about, *HORIZON) / model.dt
        steps = int(np.clip(steps, len(KNOTS), MOST_STEPS))
        return cls(model.dt, steps, usual.speed, last, seed, slowness)

    def reset(self, command: np.ndarray) -> None:
        """Go on from a command (m,) that something else has applied."""
        self._last = command
        self._tracks.clear()
        self.lie.reset()

    def propose(self, limits: Limits) -> np.ndarray:
        """Plans (K, H, m): the present one, its nudged copies, the random ones, and neutral."""
        self._limits, plan = limits, limits.feasible(self._plan, self._last)
        nudges = NUDGE * limits.span * self._bumps
        neutral = np.broadcast_to(limits.neutral, (1, *plan.shape))
        plans = [[plan], plan + nudges, plan - nudges, plan + self._kicks(), self._guesses()]
        self._plans = limits.feasible(np.concatenate([*plans, neutral]), self._last)
        return self._plans

    def choose(self, poses: np.ndarray, aim: Aim, fence: Fence) -> np.ndarray | None:
        """The command (m,) from the poses (K, H, 3) of those plans; None if they are of no use."""
        if not np.isfinite(poses).all():
            return None
        x, y, _ = (poses[-1, -1] - poses[-1, -2]) / self._dt / self._speed  # under neutral
        away = abs(complex(*poses[0, 0, :2]) - aim.points[-1]) / self._speed
        there = away < THERE and not aim.tangents[0]
        self.lie.update(complex(x, y), aim.heading, poses[0, 0, 2] if there else None)
        backing = (aim.tangents[0] * np.exp(-1j * poses[0, 0, 2])).real < 0
        most = PATIENCE[1] if aim.tangents[len(self._times)] else 0
        self._backing = np.clip(self._backing + (self._dt if backing else -self._dt), 0, most)
        expected = poses + self._gust_ahead(poses[0, 0])
        residuals = self._residuals(expected, aim, fence)
        costs, family = np.einsum("ij,ij->i", residuals, residuals), 1 + 2 * len(self._bumps)
        plan, self.track, promised = self._improved(expected[:family], residuals[:family])
        # Against the plan before its step, a rough one would often win, and then another.
        if costs[best := family + costs[family:].argmin()] < LOYALTY * promised:
            plan, self.track = self._plans[best], expected[best]
        else:
            best = 0
        self._tracks.append(poses[best])
        self._last = self._limits.feasible(plan[:1], self._last)[0]
        self._plan = np.vstack([plan[1:], plan[-1]])
        return self._last

    def _gust_ahead(self, pose: np.ndarray) -> np.ndarray:
        """(H, 3) to add to predictions: what pushed the robot off an earlier track pushes on."""
        if self._tracks and (age := len(self._tracks)) == self._tracks.maxlen:
            miss = pose - self._tracks[0][age]
            miss[2] = wrap(miss[2])
            self._gust += (miss / (age * self._dt) - self._gust) / age
        else:
            self._gust[:] = 0
        return GUST * np.outer(1 - np.exp(-self._times / GUST), self._gust)

    def _kicks(self) -> np.ndarray:
        """(KICKS, H, m) to add to a plan. Each has room to end within the horizon."""
        random, span = self._random, self._limits.span
        starts = random.uniform(-KICK[1] / 2, 0.7 * self._times[-1], (KICKS, 1))
        halves = np.floor((self._times - starts) / random.uniform(*KICK, (KICKS, 1)))
        signs = 1.0 * (halves == 0) - (halves == 1)
        return signs[..., None] * random.uniform(-1, 1, (KICKS, 1, len(span))) * span

    def _guesses(self) -> np.ndarray:
        """(GUESSES, H, m), from gentle ones to those that are mostly at the limits."""
        limits, random, m = self._limits, self._random, len(self._last)
        moves = random.uniform(-2, 2, (GUESSES, MOVES, m)) * random.uniform(0.1, 1, (GUESSES, 1, m))
        ends = random.uniform(*HOLD, (GUESSES, MOVES - 1, 1)).cumsum(1)
        moves = np.take_along_axis(moves, (self._times > ends).sum(1)[..., None], 1)
        room = np.where(moves > 0, limits.high - limits.neutral, limits.neutral - limits.low)
        return limits.neutral + moves * room

    def _residuals(self, poses: np.ndarray, aim: Aim, fence: Fence) -> np.ndarray:
        """(K, R), whose squares add up to each plan's cost."""
        limits, steps = self._limits, len(self._times)
        arrived, fading = aim.tangents[:steps] == 0, np.exp(-self._times / FORESIGHT)
        even = np.append(np.full(steps - 1, 1 / steps), TERMINAL)
        weights = np.where(arrived, even, fading / fading.sum()) ** 0.5
        positions = poses[..., 0] + 1j * poses[..., 1]
        lead, miss, tangents = aim.misses(positions)
        parts = [part * weights / self._speed for part in (miss.real + EARLY * lead, miss.imag)]
        if fence.radius:
            parts.append(FENCE * fence.trespass(positions) * even**0.5 / self._speed)
        # A rudder steers badly astern, and sensors look ahead. One that can slide may, for a bit.
        slides = len(self._last) > 2
        if not (arrived.any() if slides else arrived.all()):
            off = np.abs(wrap(poses[..., 2] - np.angle(tangents))) - (CRAB if slides else np.pi / 2)
            impatience = 1 + (self._backing / PATIENCE[0]) ** 2
            parts.append(impatience * ASTERN * np.maximum(off, 0) * weights * ~arrived)
        parts.append(self.lie.residuals(poses[..., 2]) * weights * arrived)
        parts.append(CHANGE * self._dt**-0.5 * (changes(self._plans, self._last) / limits.span))
        parts.append(EFFORT * steps**-0.5 * (self._plans - limits.neutral) / limits.span)
        return np.hstack([part.reshape(len(poses), -1) for part in parts])

    def _improved(
        self, poses: np.ndarray, residuals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """From the poses and residuals of the plan and its nudged copies: the plan after one step,
        and the poses and the cost that the slopes promise for it."""
        plans, span = self._plans, self._limits.span
        ups, downs = np.split(np.arange(1, len(poses)), 2)
        # Where a limit cut a nudge short, the step may not go far that way either.
        whole = self._bumps.sum((1, 2))
        low, high = (((plans[rows] - plans[0]) / span).sum((1, 2)) / whole for rows in (downs, ups))
        widths = np.maximum(high - low, 1e-6)
        slopes = (residuals[ups] - residuals[downs]).T / widths
        damping = DAMPING[0] + DAMPING[1] * np.linalg.norm(residuals[0])
        step = qp.least_squares(
            np.vstack([slopes, damping * np.eye(len(whole))]),
            np.r_[residuals[0], np.zeros(len(whole))],
            STRIDE / NUDGE * np.minimum(low, 0),
            STRIDE / NUDGE * np.maximum(high, 0),
        )
        step = np.zeros(len(whole)) if step is None else step
        left = residuals[0] + slopes @ step
        track = poses[0] + np.tensordot(step / widths, poses[ups] - poses[downs], 1)
        return plans[0] + span * np.tensordot(step, self._bumps, 1), track, float(left @ left)
