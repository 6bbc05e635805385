"""How far an estimate of the weather is believed.

Beyond its data the rough hull can be far off, and its errors then pass for a storm. The core's
linear model errs in other ways, so it gives a second opinion: real weather makes its misses vary
less. Their mean has no say, as that model has an offset of its own at any steady speed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dknd_ros.model import arx
from dknd_ros.model.blocks import kernel, stride_of
from dknd_ros.model.body import Body
from dknd_ros.model.gauge import calmed
from dknd_ros.model.recent import LONGEST
from dknd_ros.model.track import Track
from dknd_ros.model.weather import Weather

TOLERANCE, POWER = 2, 4  # the rise of their variance from which belief fades, and how steeply


class Belief:
    def __init__(self, body: Body, dt: float) -> None:
        scaling, self._stride = body.scaling, stride_of(dt)
        n, m = len(scaling.state_mean), len(scaling.command_mean)
        twist = np.arange(arx.LAGS * n).reshape(-1, n)[:, :3].ravel()
        used = np.r_[twist, arx.LAGS * n : arx.width(n, m)]
        sums = body.arrays["arx"][used]
        weights = np.linalg.solve(sums[:, used], sums[:, -n:][:, :3])
        # (LAGS + 1, 3 + m, 3): a step's scaled miss, from the twists and commands, oldest first.
        self.taps = taps = np.zeros((arx.LAGS + 1, 3 + m, 3))
        taps[-2::-1, :3] = weights[: len(twist)].reshape(arx.LAGS, 3, 3)
        taps[-2::-1, 3:] = weights[len(twist) : -1].reshape(arx.LAGS, m, 3)
        taps[-2:, :3] += [np.eye(3), -np.eye(3)]
        taps /= np.r_[scaling.state_scale[:3], scaling.command_scale][:, None]
        self.kernel = kernel(self._stride)
        usual = body.arrays["held_out_error"][0, :3] / scaling.state_scale[:3]
        self._least = np.sum(self.kernel**2) * np.sum(usual**2) + 1e-12  # for a noiseless sensor

    def blocks(self, samples: int) -> np.ndarray:
        """(J, len(kernel)): the rows of each block's misses, which are `samples` - LAGS in all."""
        firsts = np.arange(samples - arx.LAGS - len(self.kernel), -1, -self._stride)
        return firsts[:, None] + np.arange(len(self.kernel))

    def share(self, without: Any, with_weather: Any, maths: Any = np) -> Any:
        """0 to 1, from the two variances. `maths` may be CasADi."""
        return maths.fmax(with_weather / (TOLERANCE * (without + self._least)), 1) ** -POWER

    def __call__(self, track: Track, found: Weather) -> Weather:
        """As much of the weather as is believed."""
        rows, variances = self.blocks(min(len(track.motion), LONGEST)), []
        if not len(rows):
            return found
        for motion, commands in (calmed(track, found.times(0)), calmed(track, found)):
            table = np.hstack([motion[:, :3], commands])[-LONGEST:]
            misses = sum(table[k:][: len(table) - arx.LAGS] @ w for k, w in enumerate(self.taps))
            variances.append((self.kernel @ np.take(misses, rows, 0)).var(0).sum())
        return found.times(self.share(variances[0], variances[1]))
