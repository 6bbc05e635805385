"""Runs that the rough hull model makes up, for a core to learn from beside the real ones.

Five minutes of gusts leave the networks much to overfit. The hull's few terms hold further, so
its runs serve as a prior, and show the networks winds that the day did not have. After a change
they show what it means for the commands that have not been used since, such as going astern.
"""

from __future__ import annotations

import numpy as np

from dknd_ros.data.samples import Episode
from dknd_ros.learning.multistep.fit import arx_prior
from dknd_ros.learning.multistep.layers import STATE_MARGIN
from dknd_ros.learning.symmetry import MIRROR
from dknd_ros.model import arx, weather
from dknd_ros.model.blocks import command_terms, kernel, motion_terms, stride_of
from dknd_ros.model.model import Model
from dknd_ros.model.paths import Arrays
from dknd_ros.scoring.series import Series, scaling_of

RUNS, STEPS = 100, 100  # how many are made up, and the samples of each
AFTER_A_CHANGE = 20  # runs; few, as that fit is waited for
FAITHFUL = 0.1  # of the signals' spread: how closely a hull must have agreed with its core


def imagined_runs(real: Series, arrays: Arrays, dt: float, seed: int) -> list[Episode]:
    """From the core's real samples. None unless the hull replays those better than a linear
    model does, which it cannot for wheels that follow their commands at once."""
    random = np.random.default_rng(seed)
    firsts = np.flatnonzero((real.before >= arx.LAGS) & (real.after >= STEPS))
    if real.states.shape[1] > 3 or not len(firsts):
        return []
    m = real.commands.shape[1] - 2
    rows = np.arange(STEPS)[:, None, None] + random.choice(firsts, (RUNS, m))
    seen, commands = real.states[rows[..., 0]], real.commands[rows[..., 0]]
    with np.errstate(all="ignore"):
        misses = seen - _simulated(seen[0], commands, arrays, dt, False)
        scale, rival = real.states.std(0), _linear_misses(real, rows[0, :, 0])
        ours, theirs = (np.mean(abs(errors) / scale) for errors in (misses, rival))
        if not ours < np.nan_to_num(theirs, nan=np.inf):
            return []
        # Each command now comes from another time, and the wind from anywhere.
        commands[..., :m] = real.commands[rows, np.arange(m)]
        commands[..., m:] = weather.PUSH * random.standard_normal((RUNS, 2))
        # Half of the runs start mirrored, as a log may circle one way only.
        first = seen[0] * np.where(np.arange(RUNS)[:, None] % 2, MIRROR, 1)
        motion = _simulated(first, commands, arrays, dt, True)
    return _runs(motion, commands, real.states, misses, dt)


def changed_runs(
    real: Series, arrays: Arrays, earlier: Model, dt: float, seed: int
) -> list[Episode]:
    """Random steps of a hull that has just changed from the `earlier` model's. None unless that
    one's hull and core agree on them: a few seconds of data cannot test a hull."""
    if real.states.shape[1] > 3:
        return []
    random, (low, high) = np.random.default_rng(seed), arrays["command_range"]
    shape = (STEPS, AFTER_A_CHANGE, len(low))
    moves = np.cumsum(random.random(shape) < 0.5 / stride_of(dt), 0) % STEPS
    commands = np.take_along_axis(random.uniform(low, high, shape), moves, 0)
    commands, core = np.pad(commands, [(0, 0), (0, 0), (0, 2)]), earlier.core
    first = np.tile(real.states[-1], (AFTER_A_CHANGE, 1))
    with np.errstate(all="ignore"):
        before = _simulated(first, commands, earlier.arrays, dt, False)
        known = core.predict(first[:1], commands[:0, 0], commands[:-1].swapaxes(0, 1))
        if (
            not np.mean(abs(known.swapaxes(0, 1) - before[1:]) / core.scaling.state_scale)
            < FAITHFUL
        ):
            return []
        rows = real.after.argmax() + np.arange(min(real.after.max() + 1, STEPS))[:, None]
        seen = real.states[rows]
        misses = seen - _simulated(seen[0], real.commands[rows], arrays, dt, False)
        motion = _simulated(first, commands, arrays, dt, False)
    # There and back again, from anywhere, so that they have no step.
    rows = np.arange(STEPS)[:, None] + random.integers(2 * len(misses), size=AFTER_A_CHANGE)
    misses = np.vstack([misses[:, 0], misses[::-1, 0]]).take(rows, 0, mode="wrap")
    return _runs(motion, commands, np.vstack([real.states, *before]), misses, dt)


def _runs(
    motion: np.ndarray, commands: np.ndarray, usual: np.ndarray, misses: np.ndarray, dt: float
) -> list[Episode]:
    """Each of the twists (T, K, 3) for as long as it stays near the `usual` ones (N, 3), with the
    quick part of the hull's real misses (T, K, 3): the sensors' noise and the chop."""
    stride = stride_of(dt)
    low, high = np.percentile([usual, usual * MIRROR], [0, 100], axis=(0, 1))
    inside = abs(motion - (low + high) / 2) <= (0.5 + STATE_MARGIN) * (high - low)
    near = np.arange(STEPS)[:, None] + np.arange(1 - 2 * stride, 2 * stride)
    slow = np.tensordot(kernel(2 * stride), misses[near.clip(0, STEPS - 1)], (0, 1))
    motion = motion + (misses - slow)
    lengths = np.cumprod(inside.all(2) & np.isfinite(motion).all(2), 0).sum(0)
    return [(motion[:n, k], commands[:n, k]) for k, n in enumerate(lengths) if n > STEPS // 3]


def _linear_misses(real: Series, firsts: np.ndarray) -> np.ndarray:
    """(K, T - 1, 3), of a linear model that is run from these samples."""
    scaling, rows = scaling_of(real), firsts[:, None] + np.arange(1 - arx.LAGS, STEPS)
    weights = arx.solved(arx_prior(real, scaling), scaling)[None]
    past, future = np.split(real.states[rows], [arx.LAGS], 1)
    return future - arx.forecasts(weights, past, real.commands[rows[:, :-1]])


def _simulated(
    first: np.ndarray, commands: np.ndarray, arrays: Arrays, dt: float, turning: bool
) -> np.ndarray:
    """Twists (T, K, 3) under commands (T, K, m + 2). A `turning` push is fixed to the map, and is
    written back in the robot's frame."""
    speed, turn, acceleration, spin = arrays["usual"]
    factors, fixed = command_terms(commands[..., :-2], arrays, stride_of(dt))
    windage = np.array([[1, 0, 0], [0, *arrays["windage"]]])
    path = [first]
    for t in range(len(commands) - 1):
        change = np.zeros(3)
        for _ in range(3):  # the change is that of the step's middle
            twist = (path[-1] + change / 2) / [speed, speed, turn]
            terms = motion_terms(twist[..., None], factors[t, ..., None], np.ones(1))
            change = np.hstack([terms, fixed[t]]) @ arrays["hull"] + commands[t, :, -2:] @ windage
            change *= dt * np.array([acceleration, acceleration, spin])
        path.append(path[-1] + change)
        if turning:
            push = commands[t, :, -2:] @ [1, 1j] * np.exp(-0.5j * dt * (path[-1] + path[-2])[:, 2])
            commands[t + 1, :, -2:] = np.column_stack([push.real, push.imag])
    return np.array(path)
