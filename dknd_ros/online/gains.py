"""Tells a robot that answers its commands differently from one in different weather.

Outdoors a prediction's error says little: the weather's estimate soaks up a weak thruster, and
even a mooring line. But weather does not follow the commands. So what the model's hull leaves
unexplained is fitted twice, by generalised least squares: with weather that may turn at any one
moment, or a knock then, and with each command's gain changing as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dknd_ros.model import weather
from dknd_ros.model.blocks import Blocks
from dknd_ros.model.model import Model
from dknd_ros.model.track import Track

EXPECTED = 0.5  # how far a gain may have changed, before any data
KNOCK = 0.5  # usual accelerations that a bump or a wake may add over two blocks
SWINGS, SWING_TIME = 0.15, 3.0  # the rough hull's error in yaw: usual accelerations, and strides
SLIGHT = 0.1  # a change of gain that the rough hull may show with no cause


class Gains(NamedTuple):
    """(m + 1,) each: for every command, and then for all together."""

    gain: np.ndarray  # its effect over the whole stretch, as a share of the model's
    doubt: np.ndarray  # the standard error of that
    change: np.ndarray  # standard errors by which it has changed more than slightly, at some time


def gains(model: Model, track: Track, found: weather.Weather) -> Gains:
    """From a track of at least three strides, and the model's estimate of its weather."""
    misses, effects, turn = _regression(model, track, found)
    gain, doubt, _ = _best(misses, effects[:1], turn)
    late_gain, _, sure = _best(misses, effects, turn)
    return Gains(gain, doubt, sure * np.maximum(1 - SLIGHT / (abs(late_gain - 1) + 1e-9), 0))


def _regression(
    model: Model, track: Track, found: weather.Weather
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hull's misses (R,) over J blocks, and what would explain them from each block on: the
    commands (J, R, m + 1) and new weather or a knock (J, R, 10). All are whitened."""
    arrays, commands, m = model.arrays, track.commands, len(model.commands)
    blocks = Blocks(track, arrays, model.dt)
    current = found.current[blocks.centres]
    evidence = blocks.evidence(arrays["hull"], arrays["windage"], current)
    expected, effects = (evidence.terms @ arrays["hull"]).ravel(), []
    for off in np.vstack([np.eye(m), np.ones(m)]):
        without = track._replace(commands=np.where(off, model.command_neutral or 0, commands))
        terms = Blocks(without, arrays, model.dt).terms(current)
        effects.append(expected - (terms @ arrays["hull"]).ravel())
    turns = weather.CURRENT * blocks.speed * evidence.by_current, weather.PUSH * evidence.by_push
    columns = np.column_stack([*effects, *np.real(turns), *np.imag(turns)])

    prior = weather.Prior(blocks.speed, found.push, weather.CURRENT, weather.GUSTS)
    index, noise = np.arange(len(current)), weather.covariance(evidence, prior, arrays["noise"])
    noise[2::3, 2::3] += SWINGS**2 * np.exp(-abs(index[:, None] - index) / SWING_TIME)
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    after = np.clip(index.repeat(3) - index[:, None] + 0.5, 0, 1)  # blocks overlap by half
    after[0] = 1
    knocks = KNOCK * np.array([np.eye(len(noise), 6, -row) for row in range(0, len(noise), 3)])
    columns = whiten @ np.concatenate([after[..., None] * columns, knocks], 2)
    return whiten @ (evidence.seen - expected), columns[..., : m + 1], columns[..., m + 1 :]


def _best(
    misses: np.ndarray, effects: np.ndarray, turn: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gain at the moment that explains most, its standard error, and by how many of those it
    beats the best turn of the weather alone."""
    both = np.concatenate([effects + 0 * turn[..., :1], misses[:, None] + 0 * turn[..., :1]], 2)
    along = turn.swapaxes(1, 2) @ both
    spread = turn.swapaxes(1, 2) @ turn + np.eye(turn.shape[2])
    gram = both.swapaxes(1, 2) @ both - along.swapaxes(1, 2) @ np.linalg.solve(spread, along)
    precision = np.diagonal(gram, 0, 1, 2)[:, :-1] + EXPECTED**-2
    by_weather, shift = gram[:, -1, -1], gram[:, -1, :-1] / precision
    left = by_weather[:, None] - shift**2 * precision
    best = left.argmin(0), np.arange(left.shape[1])
    rough = np.maximum(left[best] / len(misses), 1)  # on a day with more waves than the model's
    sure = np.sqrt(np.maximum(by_weather.min() - left[best], 0) / rough)
    return 1 + shift[best], np.sqrt(rough / precision[best]), sure
