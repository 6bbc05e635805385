"""Current, gusting wind and waves. Vectors are complex numbers x + iy on the map."""

from __future__ import annotations

import cmath
import math

import numpy as np

GUSTS = 0.2  # their standard deviation along each axis, as a share of the mean wind
GUST_TIME = 6.0  # s that a gust lasts
WAVE_PERIODS = (1.6, 3.2)  # s, of the chop on a lake or in a harbour


class Weather:
    """Calm by default. `current` and `mean_wind` (m/s) may be set at any time.

    Both say where the water or the air is going. waves is the RMS acceleration (m/s²) that they
    give a hull; they run with the wind.
    """

    def __init__(
        self, current: complex = 0, wind: complex = 0, waves: float = 0.0, seed: int = 0
    ) -> None:
        self.current, self.mean_wind, self.waves = complex(current), complex(wind), waves
        self._random = np.random.default_rng([seed, 1])
        self._rates = math.tau / self._random.uniform(*WAVE_PERIODS, 8)
        self._phases = self._random.uniform(0, math.tau, 8)
        self._gust = 0j

    @classmethod
    def outdoors(cls, seed: int, strength: float = 1.0) -> Weather:
        """0.25 m/s of current, 4 m/s of wind and small waves, times `strength`, from any side."""
        current, wind = np.exp(1j * np.random.default_rng([seed, 2]).uniform(0, math.tau, 2))
        return cls(0.25 * strength * current, 4 * strength * wind, 0.06 * strength, seed)

    @property
    def wind(self) -> complex:
        return self.mean_wind * (1 + self._gust)

    @property
    def swell(self) -> complex:
        """The waves' acceleration (m/s²) at this moment."""
        size = self.waves * np.sin(self._phases).sum() * math.sqrt(2 / len(self._phases))
        return cmath.rect(size, cmath.phase(self.mean_wind))

    def steady(self) -> Weather:
        """The same without gusts and waves: all that a forecast could know."""
        return Weather(self.current, self.mean_wind)

    def advance(self, dt: float) -> None:
        self._phases = self._phases + self._rates * dt
        self._gust = wander(
            self._gust, GUSTS * complex(*self._random.normal(size=2)), dt / GUST_TIME
        )


def wander(value: complex, draw: complex, lifetimes: float) -> complex:
    """A Gauss-Markov process that many lifetimes on, given a fresh draw of its distribution."""
    kept = math.exp(-lifetimes)
    return kept * value + math.sqrt(1 - kept**2) * draw
