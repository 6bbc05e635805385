"""A model's predictions of a series, each made as a user would: from the whole past before it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dknd_ros.model.linear import linear_rollout
from dknd_ros.model.model import Model
from dknd_ros.scoring.series import Series, Windows


class Backtest(NamedTuple):
    states: np.ndarray  # (B, H, n)
    bounds: np.ndarray
    lifted: np.ndarray  # from one lift and then A, B, C; a pose is on the map
    blind: np.ndarray  # under the plans of other moments


def backtest(model: Model, series: Series, windows: Windows) -> Backtest:
    rows, lifts = [], []
    with np.errstate(all="ignore"):
        others = np.random.default_rng(0).permutation(windows.plans)
        for now, plans in zip(windows.starts, np.stack([windows.plans, others], 1)):
            first = now - min(series.before[now], model.history - 1)
            start = model.start(series.states[first : now + 1], series.commands[first:now])
            paths = model.rollout(start, plans, False)
            rows.append((*paths.states, model.doubts(start, paths, plans)[0][0]))
            lifts.append(model.motion.lift(start))
        lifted = linear_rollout(model.A, model.B, model.C, np.array(lifts), windows.plans)
    if model.pose:
        x, y, heading = np.moveaxis(lifted[..., model.pose], 2, 0)
        newest = series.states[windows.starts][:, None, model.pose]
        moved = (x + 1j * y) * np.exp(1j * newest[..., 2])
        lifted[..., model.pose] = newest + np.stack([moved.real, moved.imag, heading], 2)
    states, blind, bounds = map(np.array, zip(*rows))
    return Backtest(states, bounds, lifted, blind)
