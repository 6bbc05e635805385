"""The current and the wind's push, from how a robot has moved.

What the rough hull of blocks.py leaves unexplained, and turns with the heading, is put down to two
vectors that are fixed to the map. They are Gaussian processes, so an estimate is a linear solve.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dknd_ros.model import shifts
from dknd_ros.model.blocks import Blocks, Evidence
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Track

# What is expected of the weather. Times are in strides, the current in the robot's usual speeds,
# and the push in its usual accelerations.
CURRENT, CURRENT_TIME = 0.3, 4e5
PUSH, PUSH_TIME = 0.3, 2e5
ELSEWHERE = 0.05  # the odds of any such current, against one like that of the model's data
CREDIT = 0.1  # of the evidence against those odds: a real hull's errors feign currents in a pond
ERROR_TIME = 2.0  # for which the rough hull goes on erring the same way
GUSTS, GUST_TIME = 0.15, 6.0  # as a share of the mean push, until a fit has found its own
LULL = 0.002  # the push of gusts on a calm day
UNFORESEEN = 0.4  # the share of the push that a forecast may be wrong by, as gusts come and go
AHEAD = 2  # a forecast holds the weather that is expected this far on
GUESSES, ROUGH = 2, 0.5  # steps of the first guess; and the misses, in accelerations, it allows
LEEWAY = 0.5  # the speed, in usual ones, that a push of one usual acceleration keeps up


class Weather(NamedTuple):
    """Complex vectors on a track's map: (T,) at each sample, then one more for the forecast."""

    current: np.ndarray  # m/s
    push: np.ndarray  # in usual accelerations
    doubt: float  # m/s, the standard deviation of the drift that they cause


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


def hull_errors(load: np.ndarray) -> np.ndarray:
    """(J, J): their covariance's shape. They peak in a hard turn, which is no squall."""
    index, size = np.arange(len(load)), np.sqrt(load)
    return np.outer(size, size) * np.exp(-index / ERROR_TIME)[abs(index[:, None] - index)]


def hull_doubt(arrays: Arrays) -> np.ndarray:
    """(F, 3, K): the ways in which the hull's weights may be wrong, each by a standard error.

    Where a robot leaves its data, their effects are large, and what they explain is no weather.
    """
    return arrays.get("hull_doubt", np.zeros((*arrays["hull"].shape, 1)))


def unknown(found: Evidence, arrays: Arrays) -> np.ndarray:
    """(3 J, K): the effects of `hull_doubt`."""
    doubt = hull_doubt(arrays)
    return np.tensordot(found.terms, doubt, 1).reshape(-1, doubt.shape[2])


def covariance(found: Evidence, prior: Prior, noise: np.ndarray) -> np.ndarray:
    """(3 J, 3 J) of what was seen. noise (3, 4) is each signal's, 0 to 2 blocks apart, and then
    its share of `hull_errors`."""
    count = len(found.terms)
    total, of_push = map(spread, (found.by_current, found.by_push), prior(np.arange(count)))
    total += of_push
    errors = hull_errors(found.load)
    for i, size in enumerate(noise[:, 3]):
        total[i::3, i::3] += size * errors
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
    """In two rounds after a rough guess. The first gives the sizes to expect."""
    blocks, size, (usual, gusts) = Blocks(track, arrays, dt), len(track.motion), arrays["climate"]
    speed, (current, push) = blocks.speed, _steady(blocks, arrays)
    current, push, doubt = _solved(blocks, arrays, current, Prior(speed, push, CURRENT, gusts), 0)
    expected = likely_current(abs(current[-1] / speed) ** 2, doubt / speed**2, usual)
    prior = Prior(speed, push, expected, gusts)
    current, push, doubt = _solved(blocks, arrays, current, prior, LEEWAY * speed)
    doubt += (UNFORESEEN * LEEWAY * speed * abs(push[-1])) ** 2
    at = np.r_[blocks.centres, size + (AHEAD + 1) * blocks.stride]
    samples = np.append(np.arange(size), at[-1])
    return Weather(
        np.interp(samples, at, current), np.interp(samples, at, push), float(np.sqrt(abs(doubt)))
    )


def _steady(blocks: Blocks, arrays: Arrays) -> np.ndarray:
    """(2, J + 1): a steady current and push, by Gauss-Newton from calm water.

    Drag is far from linear, so in a river one step alone finds a fifth too little current.
    """
    sizes, guess = np.array([CURRENT * blocks.speed, PUSH]), np.zeros(2, complex)
    for _ in range(GUESSES):
        about = np.full(len(blocks.centres), guess[0])
        found = blocks.evidence(arrays["hull"], arrays["windage"], about)
        misses = found.misses(arrays["hull"])
        x = (np.column_stack([found.by_current, found.by_push]).conj() * sizes).view(float)
        x = np.hstack([x, unknown(found, arrays)])
        solved = np.linalg.solve(x.T @ x + ROUGH**2 * np.eye(x.shape[1]), misses @ x)
        guess = sizes * solved[:4].view(complex)
    return guess[:, None].repeat(len(blocks.centres) + 1, 1)


def likely_current(squared: Any, variance: Any, usual: float, maths: Any = np) -> Any:
    """The size to expect of a current: the usual one, unless the evidence is for any other.

    squared and variance are of its estimate under the prior CURRENT. `maths` may be CasADi.
    """
    known = 1 / variance - CURRENT**-2
    ours, other = (1 + known * size**2 for size in (usual, CURRENT))
    proof = CREDIT * squared / variance**2 * (CURRENT**2 / other - usual**2 / ours) / 2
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
    misses = found.misses(arrays["hull"])
    sides = np.column_stack([misses, with_drift.real, with_drift.imag])
    earlier, effects = shifts.effects(blocks.speed * found.by_current, found.by_push)
    both = np.hstack([sides, effects.reshape(3 * count, 4 * earlier.shape[1])])
    total, ways = covariance(found, prior, arrays["noise"]), unknown(found, arrays)
    solved = np.linalg.solve(total + ways @ ways.T.copy(), both)
    solved, by_shift = solved[:, :3], solved[:, 3:].reshape(effects.shape)
    sizes = shifts.expected(effects, by_shift, misses, solved[:, 0])
    current, push = explained(found, prior, solved[:, 0] - np.tensordot(by_shift, sizes), times)
    before = (earlier @ (sizes * shifts.SIZES)).view(complex)
    current[:-1] += blocks.speed * before[:, 0]
    push[:-1] += before[:, 1]
    variance = np.dot(prior(np.zeros(())), [1, leeway**2])
    return current, push, variance - np.sum(sides[:, 1:] * solved[:, 1:]) / 2
