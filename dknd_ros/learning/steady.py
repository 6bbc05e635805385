"""Cuts a log where its current shifts at once, as at an eddy line or a harbour's mouth.

A hull that is fitted across such a moment takes it for its own drag.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from dknd_ros.data.samples import Episode
from dknd_ros.model.blocks import stride_of
from dknd_ros.model.gauge import Gauge

SHIFT = 0.05  # of the usual speed, from one stride's current to the next
MARGIN = 8  # strides either side, as a hull that was misled may misplace the moment
SHORTEST = 20  # strides of a part that is worth keeping


def steady_parts(run: Episode, gauge: Gauge) -> list[Episode]:
    """The run itself if it has no shift, or nothing to speak of between its shifts."""
    (states, commands), stride = run, stride_of(gauge.dt)
    currents = (gauge.weather(part).current[:-1] for part in gauge.stretches(gauge.track(*run)))
    steps = np.concatenate([np.diff(current, prepend=current[0]) for current in currents])
    shifting = stride * abs(steps) > SHIFT * gauge.arrays["usual"][0]
    unsure = maximum_filter1d(shifting, 2 * MARGIN * stride)
    edges = np.flatnonzero(np.diff(np.r_[True, unsure, True])).reshape(-1, 2)
    parts = [(states[a:b], commands[a:b]) for a, b in edges if b - a >= SHORTEST * stride]
    return parts if parts and unsure.any() else [run]
