"""Spikes in a past. A model that was fitted on smooth data would take one for a violent motion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dknd_ros.model.description import Description
from dknd_ros.model.scaling import wrap

SPIKE = 8  # RMS steps by which one stands off the median of the five samples around it
LIVELY = 3  # and gaps between its middle neighbours, as a robot may have been fitted mostly at rest


def spike_limits(model: Description) -> np.ndarray:
    """(n,). A pose has a rule of its own, in track.py."""
    limits = SPIKE * model.arrays["baseline_error"][0]
    limits[list(model.pose)] = 1e300
    return limits


def neighbours(samples: int) -> np.ndarray:
    """The rows (4, P) around each. An end stands in for those beyond it, and so never changes."""
    return np.clip(np.arange(samples) + np.c_[[-2, -1, 1, 2]], 0, samples - 1)


def despiked(past: np.ndarray, limits: np.ndarray, angles: Sequence[int]) -> np.ndarray:
    """States (P, n), where spikes of one or two samples are bridged. Steps and ramps stay."""
    gaps = past.take(neighbours(len(past)), 0) - past
    if angles:
        gaps[..., angles] = wrap(gaps[..., angles])
    return past + bridge(gaps, limits, np.minimum, np.maximum)


def bridge(gaps: Any, limits: Any, least: Callable[..., Any], most: Callable[..., Any]) -> Any:
    """What takes each spike to its neighbours, from the four gaps to them. It serves CasADi too."""
    a, b, c, d = gaps
    p, q = most(least(a, b), least(c, d)), least(most(a, b), most(c, d))  # the middle two
    low, high = least(p, q), most(p, q)
    return (p + q) / 2 * (most(low, -high) > limits + LIVELY * (high - low))
