"""A model with a pose at work: the weather and the kinematics, around the robot's own dynamics.

All of it happens in the robot's frame at the newest sample, so no map has a say.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dknd_ros.model.body import Body, minute
from dknd_ros.model.description import Description
from dknd_ros.model.gauge import Gauge, calmed
from dknd_ros.model.paths import Paths, Push, Start
from dknd_ros.model.track import Layout, direction, travelled

SETTLING = 60  # steps after which a robot with no thrust is taken to drift steadily


class Departure(NamedTuple):
    """Where predictions start from. The weather is in the robot's frame."""

    core: Start
    pose: np.ndarray  # (3,) on the caller's map
    current: complex  # m/s
    push: complex
    doubt: float  # see Weather


class Outdoors:
    def __init__(self, model: Description, body: Body) -> None:
        self.body, self.dt, self._arrays = body, model.dt, model.arrays
        self.layout = Layout(len(model.states), model.pose, model.twist)
        self.gauge = Gauge(self.layout, model.arrays, model.dt)
        self.history = minute(model.dt)
        # (3, 3) each: a step's stride from the twist before it, and from the one after it.
        self._stride = model.dt * model.arrays["stride"]
        self.before, self.after = np.hsplit(self._stride, 2)
        self._neutral = np.array(model.command_neutral or np.zeros(len(model.commands)))

    def start(self, past: np.ndarray, between: np.ndarray) -> Departure:
        """From states (P, n) and the commands (P - 1, m) between them."""
        track = self.gauge.track(past, np.vstack([between, self._neutral]))
        found = self.gauge.weather(track)
        motion, commands = calmed(track, found)
        core, pose = self.body.start(motion, commands[:-1]), self.gauge.newest_pose(past)
        return Departure(
            core, pose, complex(found.current[-1]), complex(found.push[-1]), found.doubt
        )

    def prepare(self, start: Departure, horizon: int, jacobian: bool) -> None:
        self.body.prepare(start.core, horizon, jacobian)

    def lift(self, start: Departure) -> np.ndarray:
        """The core's z, the pose, the current and the push."""
        weather = [start.current.real, start.current.imag, start.push.real, start.push.imag]
        return np.r_[start.core.z[0], 0, 0, 0, weather]

    def drift(self, start: Departure) -> np.ndarray:
        """The current, plus the speed through the water that the push adds at this heading."""
        rest = self.body.start(
            start.core.newest * (np.arange(start.core.newest.size) > 2), np.zeros(0)
        )
        low, high = self._arrays["command_range"]
        plans = _with_push(np.tile(self._neutral.clip(low, high), (2, SETTLING, 1)), start.push)
        plans[1, :, -2:] = 0
        pushed, still = self.body.rollout(rest, plans, False).states[:, -1]
        drift = (start.current + complex(*(pushed - still)[:2])) * cmath.exp(1j * start.pose[2])
        return np.array([drift.real, drift.imag])

    def rollout(
        self, start: Departure, plans: np.ndarray, jacobian: bool, doubted: bool = True
    ) -> Paths:
        horizon = plans.shape[1]
        pushed = _with_push(plans, start.push)
        core = self.body.rollout(start.core, pushed, jacobian, doubted, self._push(start))
        own = core.states.transpose(1, 2, 0)  # (H, ·, K)
        steps = self._strides(start.core.newest[0, :3, None], own[:, :3])
        heading, moved = travelled(*steps.swapaxes(0, 1))
        carried = start.current * self.dt * np.arange(1, horizon + 1, dtype=own.dtype)[:, None]
        current = start.current * direction(-heading)
        position = (moved + carried) * cmath.exp(1j * start.pose[2])
        states = self._placed(own, current, position, heading, start.pose)
        slopes = None
        if core.jacobian is not None:
            slopes = self._jacobian(start, core.jacobian, steps, heading).transpose(2, 0, 1, 3)
        # The core's paths go along, for `doubts`.
        along = [core.states] * doubted + [core.disagreement]
        return Paths(states.transpose(2, 0, 1), slopes, np.concatenate(along, 2))

    def doubts(
        self, start: Departure, paths: Paths, plans: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each plan's error bounds (K, H, n) and its novelty (K,)."""
        states, disagreement = np.split(paths.disagreement, 2, 2)
        core = Paths(states, None, disagreement)
        # A hull's forces, and so its errors, grow with the square of the motion.
        own, novelty = self.body.doubts(start.core, core, _with_push(plans, 0), power=2)
        own = own.transpose(1, 2, 0)
        usual_speed, usual_turn, *_ = self._arrays["usual"]
        own[:, :2] = speed = np.sqrt((own[:, :1] ** 2 + own[:, 1:2] ** 2) / 2 + start.doubt**2)
        own[:, 2] = np.sqrt(own[:, 2] ** 2 + (start.doubt * usual_turn / usual_speed) ** 2)
        position, heading = (self.dt * np.cumsum(rate, 0) for rate in (speed[:, 0], own[:, 2]))
        shape = self._placed(own, 0 * position, (1 + 1j) * position, heading).transpose(2, 0, 1)
        factors = self._arrays["calibration"]
        return shape * factors[np.minimum(np.arange(len(own)), len(factors) - 1)], novelty

    def _push(self, start: Departure) -> Push:
        before, after = float(self.before[2, 2]), float(self.after[2, 2])
        phase = cmath.phase(start.push) - before * float(start.core.newest[0, 2])
        return Push(abs(start.push), phase, before, after)

    def _strides(self, first: np.ndarray | float, twists: np.ndarray) -> np.ndarray:
        """(H, 3, K) from the twist (3, 1) at the start and those (H, 3, K) after each step."""
        ends = np.empty((len(twists), 6, twists.shape[2]), twists.dtype)
        ends[0, :3], ends[1:, :3], ends[:, 3:] = first, twists[:-1], twists
        return self._stride.astype(twists.dtype) @ ends

    def _placed(
        self,
        own: np.ndarray,
        current: np.ndarray,
        position: np.ndarray,
        heading: np.ndarray,
        origin: Iterable[float] = (0, 0, 0),
    ) -> np.ndarray:
        """The user's states (H, n, ...) from the core's (H, ·, ...) and the rest, each (H, ...)."""
        layout = self.layout
        states = np.empty((len(own), self._arrays["C"].shape[0], *own.shape[2:]))
        twist = (own[:, 0] + current.real, own[:, 1] + current.imag, own[:, 2])
        for i, column in zip((*layout.others, *layout.twist), (*own[:, 3:].swapaxes(0, 1), *twist)):
            states[:, i] = column
        for i, column, offset in zip(layout.pose, (position.real, position.imag, heading), origin):
            np.add(column, offset, states[:, i], dtype=float)
        return states

    def _jacobian(
        self, start: Departure, core: np.ndarray, steps: np.ndarray, heading: np.ndarray
    ) -> np.ndarray:
        """(H, n, K, H m), from the core's (K, H, ·, H (m + 2)) by its commands and pushes."""
        count, horizon, n, _ = core.shape
        core = core.reshape(count, horizon * n, horizon, -1)
        direct = core[..., :-2].reshape(count, horizon * n, -1)
        push = start.push * np.exp(-1j * (heading - steps[:, 2]).T)[:, None]
        by_heading = core[..., -2] * push.imag - core[..., -1] * push.real
        # The heading before each step sums the yaw rates, which depend on the headings before.
        sums = self.after[2, 2] * np.tri(horizon, k=-1) + self.before[2, 2] * np.tri(horizon, k=-2)
        turned = np.linalg.solve(
            np.eye(horizon) - sums @ by_heading[:, 2::n], sums @ direct[:, 2::n]
        )
        own = (direct + by_heading @ turned).reshape(count, horizon, n, -1).transpose(1, 2, 0, 3)
        changes = self._strides(0.0, own[:, :3].reshape(horizon, 3, -1)).reshape(own[:, :3].shape)
        (ahead, abeam, turn), turned = changes.swapaxes(0, 1), np.cumsum(changes[:, 2], 0)
        stride = (steps[:, 0] + 1j * steps[:, 1])[..., None]
        middle = np.exp(1j * (start.pose[2] + heading - steps[:, 2] / 2))[..., None]
        moved = np.cumsum(middle * (ahead + 1j * (abeam + stride * (turned - turn / 2))), 0)
        current = -1j * start.current * np.exp(-1j * heading)[..., None] * turned
        return self._placed(own, current, moved, turned)


def _with_push(plans: np.ndarray, push: complex) -> np.ndarray:
    """The core's plans (K, H, m + 2), with this push at every step."""
    count, horizon, m = plans.shape
    both = np.empty((horizon, m + 2, count), plans.dtype)
    both[:, :m], both[:, m], both[:, m + 1] = plans.transpose(1, 2, 0), push.real, push.imag
    return both.transpose(2, 0, 1)
