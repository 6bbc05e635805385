"""A track in overlapping blocks of about two seconds, and a rough hull's terms over each.

The hull's weights times those terms say how the motion should have changed in a block.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Track

STRIDE, FEWEST = 0.8, 4  # s between blocks, which averages chop out; and samples at least
NUDGE = 0.001  # of the current, for the slopes by it
LASTING = 8  # strides after which a command no longer acts
KNOTS = np.array([0, 0.15, 0.3, 0.7, 1.3])  # spreads either side of zero where a command may bend


class Evidence(NamedTuple):
    """A track's J blocks, linearised about some weather. Rows are the 3 J scaled accelerations."""

    terms: np.ndarray  # (J, F) that the hull's weights multiply
    seen: np.ndarray  # (3 J,) = hull terms + by_current c + by_push w + noise
    by_current: np.ndarray  # (3 J,) complex: its product with c has that effect as real part
    by_push: np.ndarray
    to_robot: np.ndarray  # (J,)
    load: np.ndarray  # (J,): the mean square of the accelerations that the water causes

    def misses(self, hull: np.ndarray) -> np.ndarray:
        """(3 J,): what a hull with these weights (F, 3) leaves to the weather and the noise."""
        return self.seen - (self.terms @ hull).ravel()


def stride_of(dt: float) -> int:
    return max(round(STRIDE / dt), FEWEST)


def term_count(m: int) -> int:
    """How many terms a hull with m commands has; see `Blocks.terms`."""
    return 16 + (15 + 2 * len(KNOTS)) * m + 8 * m * (m - 1)


def actuators(stride: int, lag: np.ndarray) -> np.ndarray:
    """(·, m): how much of each command acts 0, 1, ... samples later, as a mean over that step.

    lag (2, m) is each actuator's time constant and its dead time, in strides.
    """
    slow, late = stride * lag
    ages = np.maximum(np.arange(-1, LASTING * stride + 1)[:, None] - late, 0)
    weights = np.diff(ages + slow * np.exp(-ages / slow), 2, 0)
    return weights / weights.sum(0)


def command_terms(
    commands: np.ndarray, arrays: Arrays, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """From commands (T, ..., m): their factors (T, ..., 4 m) in `motion_terms`, and their own
    terms (T, ..., ·). Those are a thrust curve for each, and each as a rudder in another's wash."""
    commands = (commands - arrays["command_zero"]) / arrays["command_scale"]
    weights, (*shape, m) = actuators(stride, arrays["lag"]), commands.shape
    ages = np.arange(len(commands)) - np.arange(len(weights))[:, None]
    acting = np.einsum("am,a...m->...m", weights, commands.take(ages, 0, mode="clip"))
    size = abs(acting)
    factors = np.concatenate([size, acting, acting * size, acting**2], -1)
    sides = np.concatenate([acting, -acting], -1)
    bent = np.maximum(sides[..., None] - KNOTS, 0).reshape(*shape, 2 * m * len(KNOTS))
    thruster, rudder = washes(m)
    wash = np.maximum(sides[..., thruster], 0)
    washed = wash * factors[..., rudder]
    terms = [np.ones((*shape, 1)), factors[..., m:], bent, washed]
    return factors, np.concatenate([*terms, washed * wash], -1)


@cache
def washes(m: int) -> tuple[np.ndarray, np.ndarray]:
    """Each command's thrust ahead (0 to m) or astern (m to 2 m), beside each factor that another
    has as a rudder. Only a thruster that is turned itself steers astern, and it does not stall."""
    thruster, rudder = np.mgrid[: 2 * m, : 3 * m]
    paired = (thruster % m != rudder % m) & ((thruster < m) | (rudder < m))
    return thruster[paired], m + rudder[paired]


def motion_terms(twist: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Drag, lift and Coriolis terms (..., ·) of a scaled twist (..., 3, S) and the commands'
    factors (J, 4 m, S), summed with these weights (S,)."""
    weighted, size, m = twist * weights, abs(twist), factors.shape[1] // 4
    each = [weighted @ some.swapaxes(-1, -2) for some in (size, factors[:, : 2 * m])]
    products = np.concatenate(each, -1).reshape(*twist.shape[:-2], 3 * (3 + 2 * m))
    # A rudder steers less astern. One term for both ways would leave it some effect at rest.
    flows = [weighted[..., 0, :] * np.maximum(way * twist[..., 0, :], 0) for way in (1, -1)]
    rudders = [np.einsum("...s,...ms->...m", flow, factors[:, m:]) for flow in flows]
    crossed = np.einsum("...s,...s->...", weighted, twist[..., [1, 2, 0], :])
    return np.concatenate([np.einsum("...s->...", weighted), products, *rudders, crossed], -1)


def terms_of_commands(m: int) -> np.ndarray:
    """(m, F): whether each command has a part in each term, found by where a NaN spreads."""
    plain = {"command_zero": np.zeros(m), "command_scale": np.ones(m), "lag": np.ones((2, m))}
    [factors], [fixed] = command_terms(np.diag(np.full(m, np.nan))[None], plain, FEWEST)
    moving = motion_terms(np.ones((m, 3, 1)), factors[..., None], np.ones(1))
    return np.isnan(np.hstack([moving, fixed]))


def kernel(stride: int) -> np.ndarray:
    """A block's weights on 2 stride - 1 samples. Being smooth, it keeps noise from a derivative."""
    return np.hanning(2 * stride + 1)[1:-1] / stride


class Blocks:
    """What does not depend on the weather, of a track's blocks. They end at its newest sample."""

    def __init__(self, track: Track, arrays: Arrays, dt: float) -> None:
        self.stride = stride = stride_of(dt)
        count = len(track.motion)
        self.centres = np.arange(count - 1 - stride, stride - 2, -stride)[::-1]
        self._rows = self.centres[:, None] + np.arange(1 - stride, stride)
        self._kernel = kernel(stride)
        self.speed, self.turning, acceleration, spin = arrays["usual"]
        self.units = dt * np.array([acceleration, acceleration, spin])  # of a step's change
        self.change = self.mean(np.diff(track.motion[:, :3], axis=0)) / self.units
        self.turned = self.mean(np.diff(track.to_robot))
        # The terms are taken halfway through each step, of motion without its noise.
        weights = np.hanning(stride // 2 * 2 + 2)[1:-1]
        near = np.arange(count - 1)[:, None] + np.arange(len(weights)) + 1 - len(weights) // 2
        near, weights = near.clip(0, count - 1), weights / weights.sum()
        motion, to_robot = weights @ track.motion[near], track.to_robot[near] @ weights
        factors, fixed = command_terms(track.commands[:-1], arrays, stride)
        self._fixed, self._facing = self.mean(fixed), self.mean(to_robot)
        # These are for each step of each block.
        motion, self._to_robot = motion[self._rows], to_robot[self._rows]
        self._velocity = motion[..., 0] + 1j * motion[..., 1]
        self._turn = motion[..., 2] / self.turning
        self._factors = factors[self._rows].swapaxes(1, 2)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """(J, ...) from a value (T - 1, ...) for each step."""
        return np.einsum("s,js...->j...", self._kernel, values[self._rows])

    def terms(self, current: np.ndarray, nudge: np.ndarray | float = 0.0) -> np.ndarray:
        """(J, F) under a current (J,), with the scaled twist moved by `nudge` (3, 1)."""
        return np.hstack([self._moving(current[None], nudge)[0], self._fixed])

    def _moving(self, currents: np.ndarray, nudge: np.ndarray | float = 0.0) -> np.ndarray:
        """(B, J, ·): the first of the terms, under each of these currents (B, J)."""
        water = (self._velocity - currents[..., None] * self._to_robot) / self.speed
        twist = np.empty((*currents.shape, 3, len(self._kernel)))
        twist[:, :, 0], twist[:, :, 1], twist[:, :, 2] = water.real, water.imag, self._turn
        return motion_terms(twist + nudge, self._factors, self._kernel)

    def evidence(self, hull: np.ndarray, windage: np.ndarray, current: np.ndarray) -> Evidence:
        step = NUDGE * self.speed
        moving = self._moving(current + step * np.array([[0], [1], [1j]]))
        by_water = moving @ hull[: moving.shape[2]]
        along_x, along_y = (by_water[1:] - by_water[0]) / step
        terms = np.hstack([moving[0], self._fixed])
        # Turning in a current changes the velocity over ground by itself.
        by_current = along_x - 1j * along_y
        seen = self.change + (by_current * current[:, None]).real
        by_current += self.turned[:, None] * np.array([1, -1j, 0]) / self.units
        to_robot = self._facing
        by_push = to_robot[:, None] * np.array([1, -1j * windage[0], -1j * windage[1]])
        load = np.mean(by_water[0] ** 2, 1)
        return Evidence(terms, seen.ravel(), by_current.ravel(), by_push.ravel(), to_robot, load)
