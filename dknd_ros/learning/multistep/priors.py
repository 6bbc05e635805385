"""What the networks' weights are expected to be, before the data has its say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dknd_ros.model.network import WEIGHTS
from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling

NARROWEST, WIDEST = 0.05, 2.0  # of a sparse prior, as shares of the broad one


class Prior(NamedTuple):
    """Each weight's expected value and standard deviation. A deviation of zero holds it still."""

    centre: Arrays
    spread: Arrays


def input_weights(arrays: Arrays, scaling: Scaling) -> np.ndarray:
    """How much each entry of x (q,) may matter: nothing for a raw angle or a constant."""
    low, high = arrays["clamp"]
    weights = (high - low > 1e-6).astype(float)
    weights[len(scaling.state_mean) : arrays["outer"].shape[1]] *= 0.5
    weights[scaling.angles] = 0
    return weights


def _push(arrays: Arrays) -> np.ndarray:
    """The entries of x whose clamp is shut; see `layers.with_push`."""
    return np.flatnonzero(~arrays["clamp"].any(0))


def broad(arrays: Arrays, scaling: Scaling, strength: float) -> Prior:
    """Near these weights, with a nonlinear part whose expected size is `strength`, from 0 to 1."""
    spread = {name: np.zeros(arrays[name].shape) for name in WEIGHTS}
    weights, q = input_weights(arrays, scaling), arrays["inner"].shape[2]
    pace = np.linalg.norm(arrays["outer"][..., :q], axis=2).mean(0)[:, None] + 1e-6
    spread["outer"][..., :q] = 0.3 * np.maximum(pace, 0.1) * (weights > 0)
    spread["outer"][..., q:] = 0.3 * strength * pace
    spread["inner"][:] = 0.3 * weights
    spread["gain"][:] = 0.5 * (np.abs(arrays["gain"]).mean(0).max(1)[:, None] + 0.5)
    push = _push(arrays)
    spread["outer"][:, :3, push] = 0.5 * np.abs(arrays["outer"][:, :3, push]).max((0, 1))
    outer = arrays["outer"].copy()
    outer[..., q:] = 0
    return Prior({**arrays, "outer": outer}, spread)


def sparse(prior: Prior, weights: Arrays, determined: Arrays) -> Prior:
    """A broad prior, narrowed to zero for each weight that the data has no use for.

    A robot's equations have few terms, and a model that finds them holds beyond its data. This is
    MacKay's update; `determined` is the share of each weight's variance that the data removed.
    """
    centre, spread = dict(prior.centre), dict(prior.spread)
    for name in ("inner", "outer"):
        needed = np.abs(weights[name]) / np.sqrt(determined[name].clip(0.02, 1))
        spread[name] = np.hypot(np.minimum(needed, WIDEST * spread[name]), NARROWEST * spread[name])
        centre[name] = np.zeros_like(needed)
    spread["inner"][..., -1] = WIDEST * prior.spread["inner"][..., -1]  # a bias adds no term
    push = _push(prior.centre)  # on a calm day the data has no use for it, and yet it holds
    for narrowed, wide in zip((centre, spread), prior):
        narrowed["outer"][..., push] = wide["outer"][..., push]
    return Prior(centre, spread)


def changed(arrays: Arrays, scaling: Scaling, strength: float) -> Prior:
    """The same robot after a change whose expected size is `strength`, from 0 to 1."""
    spread = {name: 0.3 * strength * s for name, s in broad(arrays, scaling, 0.1).spread.items()}
    (_, m, _), q = arrays["mixer"].shape, arrays["inner"].shape[2]
    # A payload scales the couplings that exist; a weak actuator or a current, the commands.
    spread["outer"][..., :q] += min(strength, 0.3) * np.abs(arrays["outer"][..., :q].mean(0))
    spread["mixer"] = np.hstack([0.3 * np.eye(m), np.full((m, 1), 0.3)])
    spread["mixer"][np.isin(np.arange(q - 1 - m, q - 1), _push(arrays))] = 0
    return Prior(arrays, spread)
