"""The current and the wind's push, from how a robot has moved.

A rough model of the hull says how its motion should have changed over each block of about two
seconds. What it leaves unexplained, and turns with the heading, is put down to two vectors that
are fixed to the map. They are Gaussian processes, so the estimate is one linear solve.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dknd_ros.model import shifts
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Track

STRIDE, FEWEST = 0.8, 4  # s between blocks, which averages chop out; and samples at least
# What is expected of the weather. Times are in strides, the current in the robot's usual speeds,
# and the push in its usual accelerations.
CURRENT, CURRENT_TIME = 0.3, 4e5
PUSH, PUSH_TIME = 0.3, 2e5
ELSEWHERE = 0.05  # the odds of any such current, against one like that of the model's data
GUSTS, GUST_TIME = 0.15, 6.0  # as a share of the mean push, until a fit has found its own
LULL = 0.002  # the push of gusts on a calm day
UNFORESEEN = 0.4  # the share of the push that a forecast may be wrong by, as gusts come and go
AHEAD = 2  # a forecast holds the weather that is expected this far on
LEEWAY = 0.5  # the speed, in usual ones, that a push of one usual acceleration keeps up
NUDGE = 0.001  # of the current, for the slopes by it
LAG = 0.4  # strides that an actuator is taken to need; linear terms correct that
KNOTS = np.array([0, 0.15, 0.3, 0.7, 1.3])  # spreads either side of zero where a command may bend


class Weather(NamedTuple):
    """Complex vectors on a track's map: (T,) at each sample, then one more for the forecast."""

    current: np.ndarray  # m/s
    push: np.ndarray  # in usual accelerations
    doubt: float  # m/s, the standard deviation of the drift that they cause


class Evidence(NamedTuple):
    """A track's J blocks, linearised about some weather. Rows are the 3 J scaled accelerations."""

    terms: np.ndarray  # (J, F) that the hull's weights multiply
    seen: np.ndarray  # (3 J,) = hull terms + by_current c + by_push w + noise
    by_current: np.ndarray  # (3 J,) complex: its product with c has that effect as real part
    by_push: np.ndarray
    to_robot: np.ndarray  # (J,)


def stride_of(dt: float) -> int:
    return max(round(STRIDE / dt), FEWEST)


def term_count(m: int) -> int:
    """How many terms a hull with m commands has; see `Blocks.terms`."""
    return 16 + (14 + 2 * len(KNOTS)) * m + 6 * m * (m - 1)


def actuator(stride: int) -> np.ndarray:
    """How much of a command acts 0, 1, ... samples later."""
    ages = np.arange(3 * stride)
    weights = np.exp(-ages / (LAG * stride)) - (ages == 0) / 2
    return weights / weights.sum()


def command_terms(
    commands: np.ndarray, arrays: Arrays, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """From commands (T, ..., m): their factors (T, ..., 4 m) in `motion_terms`, and their own
    terms (T, ..., ·). Those are a thrust curve for each, and each as a rudder in another's wash."""
    commands = (commands - arrays["command_zero"]) / arrays["command_scale"]
    weights, (*shape, m) = actuator(stride), commands.shape
    past = commands.take(
        np.arange(len(commands)) - np.arange(len(weights))[:, None], 0, mode="clip"
    )
    acting = np.tensordot(weights, past, 1)
    size, ahead = abs(acting), np.maximum(acting, 0)
    factors = np.concatenate([size, acting, acting * size, acting**2], -1)
    sides = np.concatenate([acting, -acting], -1)
    bent = np.maximum(sides[..., None] - KNOTS, 0).reshape(*shape, 2 * m * len(KNOTS))
    thruster, rudder = washes(m)
    washed = ahead[..., thruster] * factors[..., rudder]
    late = [commands - acting, past[stride] - acting]
    terms = [np.ones((*shape, 1)), *late, factors[..., m:], bent, washed]
    return factors, np.concatenate([*terms, washed * ahead[..., thruster]], -1)


def washes(m: int) -> tuple[np.ndarray, np.ndarray]:
    """Each command, beside each factor that another has as a rudder."""
    thruster, rudder = np.nonzero(np.arange(m)[:, None] != np.arange(3 * m) % m)
    return thruster, m + rudder


def motion_terms(twist: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Drag, lift and Coriolis terms (..., ·) of a scaled twist (..., 3, S) and the commands'
    factors (J, 4 m, S), summed with these weights (S,)."""
    weighted, size, m = twist * weights, abs(twist), factors.shape[1] // 4
    each = [weighted @ some.swapaxes(-1, -2) for some in (size, factors[:, : 2 * m])]
    products = np.concatenate(each, -1).reshape(*twist.shape[:-2], 3 * (3 + 2 * m))
    flow = weighted[..., 0, :] * size[..., 0, :]
    rudders = np.einsum("...s,...ms->...m", flow, factors[:, m:])
    crossed = np.einsum("...s,...s->...", weighted, twist[..., [1, 2, 0], :])
    return np.concatenate([np.einsum("...s->...", weighted), products, rudders, crossed], -1)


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
        self._units = dt * np.array([acceleration, acceleration, spin])
        self.change = self.mean(np.diff(track.motion[:, :3], axis=0)) / self._units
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
        along_x, along_y = (moving[1:] - moving[0]) @ hull[: moving.shape[2]] / step
        terms = np.hstack([moving[0], self._fixed])
        # Turning in a current changes the velocity over ground by itself.
        by_current = along_x - 1j * along_y
        seen = self.change + (by_current * current[:, None]).real
        by_current += self.turned[:, None] * np.array([1, -1j, 0]) / self._units
        to_robot = self._facing
        by_push = to_robot[:, None] * np.array([1, -1j * windage[0], -1j * windage[1]])
        return Evidence(terms, seen.ravel(), by_current.ravel(), by_push.ravel(), to_robot)


class Prior:
    """The covariances, along one axis, of the weather at any two times (strides)."""

    def __init__(self, speed: float, push: np.ndarray, current: float, gusts: float) -> None:
        """With the sizes that are expected of the current, and of gusts on this push."""
        self._current, self._gusts = speed * current, LULL + gusts * abs(push.mean())

    def __call__(self, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gusts = self._gusts**2 * np.exp(-abs(apart) / GUST_TIME)
        push = PUSH**2 * np.exp(-abs(apart) / PUSH_TIME) + gusts
        return self._current**2 * np.exp(-abs(apart) / CURRENT_TIME), push


def spread(effect: np.ndarray, over_time: np.ndarray) -> np.ndarray:
    """The covariance (3 J, 3 J) of a vector's effects, from its own (J,) over time."""
    index, parts = np.arange(len(over_time)), np.column_stack([effect.real, effect.imag])
    product = parts @ parts.T.copy()  # quicker than by symmetry
    apart = abs(index[:, None] - index.repeat(3))
    product.reshape(len(index), 3, len(effect))[:] *= over_time.take(apart)[:, None]
    return product


def covariance(found: Evidence, prior: Prior, noise: np.ndarray) -> np.ndarray:
    """(3 J, 3 J) of what was seen. noise (3, 3) is each signal's, 0 to 2 blocks apart."""
    count = len(found.terms)
    total, of_push = map(spread, (found.by_current, found.by_push), prior(np.arange(count)))
    total += of_push
    for lag in range(min(3, count)):
        rows = np.arange(3 * lag, 3 * count)
        total[rows, rows - 3 * lag] += noise[rows % 3, lag]
        total[rows - 3 * lag, rows] = total[rows, rows - 3 * lag]
    return total


def explained(
    found: Evidence, prior: Prior, weights: np.ndarray, times: np.ndarray
) -> list[np.ndarray]:
    """The current and the push at these times, from the covariance's inverse times the misses."""
    effects = (found.by_current, found.by_push)
    apart = abs(times[:, None] - np.arange(len(found.terms)))
    pulls = [(effect.conj() * weights).reshape(-1, 3).sum(1) for effect in effects]
    return [
        (over_time[apart] @ pull[:, None].view(float)).view(complex)[:, 0]
        for pull, over_time in zip(pulls, prior(np.arange(apart.max(initial=0) + 1)))
    ]


def estimate(track: Track, arrays: Arrays, dt: float) -> Weather:
    """In two rounds. The first gives a point to linearise about, and the sizes to expect."""
    blocks, size, (usual, gusts) = Blocks(track, arrays, dt), len(track.motion), arrays["climate"]
    speed, calm = blocks.speed, np.zeros(len(blocks.centres) + 1, complex)
    current, push, doubt = _solved(blocks, arrays, calm, Prior(speed, calm, CURRENT, gusts), 0)
    expected = likely_current(abs(current[-1] / speed) ** 2, doubt / speed**2, usual)
    prior = Prior(speed, push, expected, gusts)
    current, push, doubt = _solved(blocks, arrays, current, prior, LEEWAY * speed)
    doubt += (UNFORESEEN * LEEWAY * speed * abs(push[-1])) ** 2
    at = np.r_[blocks.centres, size + (AHEAD + 1) * blocks.stride]
    samples = np.append(np.arange(size), at[-1])
    return Weather(
        np.interp(samples, at, current), np.interp(samples, at, push), float(np.sqrt(abs(doubt)))
    )


def likely_current(squared: Any, variance: Any, usual: float, maths: Any = np) -> Any:
    """The size to expect of a current: the usual one, unless the evidence is for any other.

    squared and variance are of its estimate under the prior CURRENT. `maths` may be CasADi.
    """
    known = 1 / variance - CURRENT**-2
    ours, other = (1 + known * size**2 for size in (usual, CURRENT))
    proof = squared / variance**2 * (CURRENT**2 / other - usual**2 / ours) / 2
    chance = (1 + maths.tanh((proof + maths.log(ELSEWHERE * ours / other)) / 2)) / 2
    return (usual**2 + chance * (CURRENT**2 - usual**2)) ** 0.5


def _solved(
    blocks: Blocks, arrays: Arrays, about: np.ndarray, prior: Prior, leeway: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The current and the push (J + 1,), linearised about a current; and the variance of the
    forecast's current + leeway push."""
    count = len(blocks.centres)
    found = blocks.evidence(arrays["hull"], arrays["windage"], about[:-1])
    times = np.r_[np.arange(count), count + AHEAD]
    of_current, of_push = (part.repeat(3) for part in prior(times[-1] - times[:-1]))
    with_drift = found.by_current * of_current + leeway * found.by_push * of_push
    misses = found.seen - (found.terms @ arrays["hull"]).ravel()
    sides = np.column_stack([misses, with_drift.real, with_drift.imag])
    earlier, effects = shifts.effects(blocks.speed * found.by_current, found.by_push)
    both = np.hstack([sides, effects.reshape(3 * count, 4 * earlier.shape[1])])
    solved = np.linalg.solve(covariance(found, prior, arrays["noise"]), both)
    solved, by_shift = solved[:, :3], solved[:, 3:].reshape(effects.shape)
    sizes = shifts.expected(effects, by_shift, misses, solved[:, 0])
    current, push = explained(found, prior, solved[:, 0] - np.tensordot(by_shift, sizes), times)
    before = (earlier @ (sizes * shifts.SIZES)).view(complex)
    current[:-1] += blocks.speed * before[:, 0]
    push[:-1] += before[:, 1]
    variance = np.dot(prior(np.zeros(())), [1, leeway**2])
    return current, push, variance - np.sum(sides[:, 1:] * solved[:, 1:]) / 2
