"""Tells a robot that answers its commands differently from one in different weather.

Outdoors a prediction's error says little: the weather's estimate soaks up a weak thruster, and
even a mooring line. But weather does not follow the commands. So each story of what the model's
hull leaves unexplained is weighed by its evidence, at every moment when it may have begun: nothing
happened, the weather turned, something knocked the boat, a command's gain changed, or the boat's
mass did. New weather could have come from any side, and so is a poor story for a push exactly along
the thrust.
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
TURNING = 75  # strides over which the weather may turn wholly, on top of every story
SLIGHT = 0.1  # a change of gain that the rough hull may show with no cause
GRAVE = 0.4  # and one that it may show as the weather turns
LADEN = 0.2  # a change of mass that waves may feign


class Gains(NamedTuple):
    """(m + 1,) each: for every command, and then for all together."""

    gain: np.ndarray  # its effect over the whole stretch, as a share of the model's
    doubt: np.ndarray  # the standard error of that
    change: np.ndarray  # the proof, in standard errors, that it has changed more than slightly


def gains(model: Model, track: Track, found: weather.Weather) -> Gains:
    """From a track of at least three strides, and the model's estimate of its weather."""
    misses, effects, payload, turns, knocks = _regression(model, track, found)
    each = np.moveaxis(effects, 2, 0)[..., None]  # (m + 1, J, R, 1)
    rivals = [_fitted(some, misses) for some in (turns, knocks)]

    def proof(columns: np.ndarray, least: float) -> np.ndarray:
        story = _fitted(columns, misses)
        rough = np.maximum(story.left.min(1, keepdims=True) / len(misses), 1)  # on a day of waves
        costs = story.left / rough + story.luck
        others = np.hstack([misses @ misses / rough, *(x.left / rough + x.luck for x in rivals)])
        beyond = 1 - least / (EXPECTED * abs(_best(story.size, costs)) + 1e-9)
        return np.sqrt(np.maximum(others.min(1) - costs.min(1), 0)) * np.maximum(beyond, 0)

    # A mooring line does more than undo the thrust, and the rest looks like weather.
    change, [moored] = proof(each, SLIGHT), proof(np.dstack([each[-1], turns])[None], GRAVE)
    change[-1] = max(change[-1], moored, *proof(payload[None], LADEN))

    # The gain throughout is measured whatever else happened.
    anything = np.concatenate([turns, knocks], 2)
    whole = _fitted(np.array([np.insert(anything, 0, one[0, :, 0], 2) for one in each]), misses)
    rough = np.maximum(whole.left.min(1) / len(misses), 1)
    gain, doubt = (EXPECTED * _best(x, whole.left) for x in (whole.size, whole.doubt))
    return Gains(1 + gain, doubt * np.sqrt(rough), change)


def _regression(model: Model, track: Track, found: weather.Weather) -> list[np.ndarray]:
    """The hull's misses (R,) over J blocks, and what would explain them from each block on, at its
    expected size: gains (J, R, m + 1), a payload (J, R, 1), new weather (J, R, 4) or a knock
    (J, R, 6). All whitened."""
    arrays, commands, m = model.arrays, track.commands, len(model.commands)
    blocks = Blocks(track, arrays, model.dt)
    current = found.current[blocks.centres]
    evidence = blocks.evidence(arrays["hull"], arrays["windage"], current)
    expected, effects = (evidence.terms @ arrays["hull"]).ravel(), []
    for off in np.vstack([np.eye(m), np.ones(m)]):
        without = track._replace(commands=np.where(off, model.command_neutral or 0, commands))
        terms = Blocks(without, arrays, model.dt).terms(current)
        effects.append(EXPECTED * (expected - (terms @ arrays["hull"]).ravel()))
    # A payload scales the net acceleration, which is zero at a steady speed against the wind.
    weathered = evidence.by_current * current.repeat(3)
    net = expected + (weathered + evidence.by_push * found.push[blocks.centres].repeat(3)).real
    turns = weather.CURRENT * blocks.speed * evidence.by_current, weather.PUSH * evidence.by_push
    columns = np.column_stack([*effects, EXPECTED * net, *np.real(turns), *np.imag(turns)])

    prior = weather.Prior(blocks.speed, found.push, weather.CURRENT, weather.GUSTS)
    index, noise = np.arange(len(current)), weather.covariance(evidence, prior, arrays["noise"])
    turning = columns[:, -4:] * index.repeat(3)[:, None] / TURNING
    whiten = _whitening(noise, np.hstack([turning, weather.unknown(evidence, arrays)]))
    after = np.clip(index.repeat(3) - index[:, None] + 0.5, 0, 1)  # blocks overlap by half
    after[0] = 1
    knocks = KNOCK * np.array([np.eye(len(noise), 6, -row) for row in range(0, len(noise), 3)])
    columns = whiten @ np.concatenate([after[..., None] * columns, knocks], 2)
    return [whiten @ (evidence.seen - expected), *np.split(columns, [m + 1, m + 2, m + 6], 2)]


def _whitening(noise: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """(R, R), for this covariance and these effects (R, k) of unknown weights. Far beyond a hull's
    data they are so large that a sum of the two would lose the former."""
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    ways, sizes, _ = np.linalg.svd(whiten @ unknown, full_matrices=False)
    return whiten - ways * (1 - 1 / np.hypot(1, sizes)) @ (ways.T @ whiten)


class _Fit(NamedTuple):
    left: np.ndarray  # the squared misses that remain, with the weights' own squares
    luck: np.ndarray  # Occam's price: how finely the weights had to be chosen
    size: np.ndarray  # of the first weight
    doubt: np.ndarray  # its standard error


def _fitted(columns: np.ndarray, misses: np.ndarray) -> _Fit:
    """Regressions on columns (..., R, k), whose weights are expected to be of size one."""
    doubt = np.linalg.inv(columns.swapaxes(-1, -2) @ columns + np.eye(columns.shape[-1]))
    pull = misses @ columns
    sizes = np.einsum("...ij,...j->...i", doubt, pull)
    left = misses @ misses - np.sum(sizes * pull, -1)
    return _Fit(left, -np.linalg.slogdet(doubt)[1], sizes[..., 0], np.sqrt(doubt[..., 0, 0]))


def _best(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Each row's value at its least cost."""
    return values[np.arange(len(costs)), costs.argmin(1)]
