"""Which numbers make up a robot's state and commands, and how they are sampled."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dknd_ros.data.readings import DataError, nearest

MAX_SIGNALS = 32  # states, and commands
DT_RANGE = (1e-4, 3600.0)  # s
# What a model remembers of Sampling beside its names and dt, to read a log the same way.
OPTIONS = ("enable", "command_timeout", "command_neutral")

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SCALED = re.compile(rf"(.+?)\s*\*\s*([+-]?)(deg|{_NUMBER})\s*(?:([+-])\s*({_NUMBER}))?")


@dataclass(frozen=True)
class Signal:
    """One number of a topic or a log, written `SOURCE`, `SOURCE*SCALE` or `SOURCE*SCALE+OFFSET`."""

    source: str
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def parse(cls, text: str) -> Signal:
        match = _SCALED.fullmatch(text.strip())
        if not match:
            return cls(text.strip())
        source, sign, factor, offset_sign, offset = match.groups()
        scale = math.pi / 180 if factor == "deg" else float(factor)
        if not 0 < scale < math.inf:
            raise DataError(f"the scale of {text!r} must be finite and not zero")
        shift = float(offset_sign + offset) if offset else 0.0
        return cls(source, -scale if sign == "-" else scale, shift)


@dataclass(frozen=True)
class Sampling:
    """The settings that turn signals into samples. Their names are the recorder's parameters."""

    states: Sequence[str]
    commands: Sequence[str]
    dt: float  # s
    angles: Sequence[str] = ()  # those states that are angles, in radians after scaling
    enable: str = ""  # a signal that is zero while nothing should be sampled
    command_timeout: float = 0.0  # s after which a command counts as neutral; 0 holds it for ever
    command_neutral: Sequence[float] = ()  # one per command, after scaling; zeros if empty

    def __post_init__(self) -> None:
        for name in ("states", "commands", "angles", "command_neutral"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name, names in (("states", self.states), ("commands", self.commands)):
            if not 1 <= len(names) <= MAX_SIGNALS:
                raise DataError(f"'{name}' must list 1 to {MAX_SIGNALS} signals, not {len(names)}")
        if not DT_RANGE[0] <= self.dt <= DT_RANGE[1]:
            raise DataError(f"'dt' must be {DT_RANGE[0]:g} to {DT_RANGE[1]:g} s, not {self.dt:g}")
        if not 0 <= self.command_timeout < math.inf:
            raise DataError(f"'command_timeout' must be 0 s or more, not {self.command_timeout:g}")
        neutral = self.command_neutral
        if len(neutral) not in (0, len(self.commands)) or not all(map(math.isfinite, neutral)):
            raise DataError(
                f"'command_neutral' needs one finite number for each of the "
                f"{len(self.commands)} commands, not {list(neutral)}"
            )
        for name in self.commands:
            if name in self.states:
                raise DataError(f"{name!r} is in both 'states' and 'commands'")
        known = {*self.states, *(signal.source for signal in self.signals[: len(self.states)])}
        for angle in self.angles:
            if angle not in known:
                raise DataError(
                    f"'angles' lists {angle!r}, which is not a state; "
                    f"the nearest are {nearest(angle, self.states)}"
                )

    @classmethod
    def of(cls, source: Any) -> Sampling:
        """From a model or a Signals message, whose angles are indices."""
        angles = [source.states[i] for i in source.angles if i < len(source.states)]
        options = {name: getattr(source, name) for name in OPTIONS}
        return cls(source.states, source.commands, source.dt, angles, **options)

    @property
    def identity(self) -> tuple[Sequence[str], Sequence[str], Sequence[int], float]:
        """What data and models must agree on: states, commands, angles' indices and dt."""
        return self.states, self.commands, self.angle_indices, self.dt

    def same_as(self, other: Sampling) -> bool:
        """Whether both make the same samples, so that their data may be mixed."""
        same_options = all(getattr(self, name) == getattr(other, name) for name in OPTIONS)
        return same_options and self.identity == other.identity

    @property
    def signals(self) -> list[Signal]:
        """The states, the commands, then the enable signal: the channels of a Reading."""
        names = [*self.states, *self.commands, *([self.enable] if self.enable else [])]
        return [Signal.parse(name) for name in names]

    @property
    def angle_indices(self) -> tuple[int, ...]:
        """The states listed in `angles`, and any roll or yaw of a quaternion, in radians."""
        return tuple(
            i
            for i, (name, signal) in enumerate(zip(self.states, self.signals))
            if name in self.angles
            or signal.source in self.angles
            or (abs(signal.scale) == 1 and re.search(r"(ation|nion)\.(roll|yaw)$", signal.source))
        )
