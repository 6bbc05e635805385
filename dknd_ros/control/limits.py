"""What the commands may be."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class Limits(NamedTuple):
    """Each is (m,), in the commands' units."""

    low: np.ndarray
    high: np.ndarray
    neutral: np.ndarray
    rate: np.ndarray  # the largest change in one step; may be infinite

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Limits:
        low, high = per_command(settings, "command_min"), per_command(settings, "command_max")
        if not (low < high).all():
            raise ValueError("'command_min' must be below 'command_max'")
        neutral = per_command(settings, "command_neutral", 0.0)
        if ((neutral < low) | (neutral > high)).any():
            raise ValueError("'command_neutral' must lie between 'command_min' and 'command_max'")
        rate = per_command(settings, "command_rate", np.inf) * settings["dt"]
        return cls(low, high, neutral, rate)

    @property
    def span(self) -> np.ndarray:
        return self.high - self.low

    @property
    def one_way(self) -> bool:
        """Whether some command has no reverse."""
        return bool(np.any([self.low, self.high] == self.neutral))

    def clip(self, commands: np.ndarray) -> np.ndarray:
        return np.clip(commands, self.low, self.high)

    def used(self, command: np.ndarray) -> np.ndarray:
        """(m,): the share of the way from neutral to its limit that each has gone, up to 1."""
        away = self.clip(command) - self.neutral
        reach = np.where(away > 0, self.high, self.low) - self.neutral
        return away / np.where(away, reach, 1)

    def reached(self, command: np.ndarray) -> np.ndarray:
        """(m,) bool: whether each is at a limit. One that is also its neutral does not count."""
        return self.used(command) > 1 - 1e-6

    def reduced(self, share: np.ndarray | float) -> Limits:
        """With only this share, one or (m,), of the way from neutral to each limit."""
        if np.min(share) >= 1:
            return self
        low, high = (self.neutral + share * (end - self.neutral) for end in (self.low, self.high))
        return self._replace(low=low, high=high)

    def feasible(self, plans: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Plans (..., H, m) held to the range, and to the rate from the last command (m,) on."""
        plans = self.clip(plans)
        if np.isfinite(self.rate).any():
            last = self.clip(last)
            for step in np.moveaxis(plans, -2, 0):
                last = step[...] = np.clip(step, last - self.rate, last + self.rate)
        return plans


def changes(plans: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Each step of plans (..., H, m) less the one before, from the last command (m,) on."""
    return np.diff(plans, axis=-2, prepend=np.broadcast_to(last, plans[..., :1, :].shape))


def per_command(settings: Mapping[str, Any], name: str, default: float | None = None) -> np.ndarray:
    """(m,) from a parameter that holds one number for all commands, or one for each."""
    m, values = len(settings["commands"]), settings[name] or ([] if default is None else [default])
    if len(values) not in (1, m):
        raise ValueError(f"'{name}' needs one number, or one for each of {m} commands")
    return np.resize(np.array(values, float), m)
