"""Which numbers make up a robot's state and commands, and how they are sampled."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from dknd_ros.data.functions import FUNCTIONS, Formula
from dknd_ros.data.readings import DataError, nearest

MAX_SIGNALS = 32  # states, and commands
DT_RANGE = (1e-4, 3600.0)  # s
# What a model remembers of Sampling beside its names and dt, to read a log the same way.
OPTIONS = ("enable", "command_timeout", "command_neutral")
# The fields of a nav_msgs/Odometry that `odometry` stands for.
ODOMETRY = {
    "twist": ("twist.twist.linear.x", "twist.twist.linear.y", "twist.twist.angular.z"),
    "pose": ("pose.pose.position.x", "pose.pose.position.y", "pose.pose.orientation.yaw"),
}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SCALED = re.compile(rf"(.+?)\s*\*\s*([+-]?)(c?deg|{_NUMBER})\s*(?:([+-])\s*({_NUMBER}))?")
_UNITS = {"deg": math.pi / 180, "cdeg": math.pi / 18000}  # rad
_CALL = re.compile(rf"({'|'.join(FUNCTIONS)})\((.*)\)")
_QUATERNION_ANGLE = re.compile(r"(ation|nion)\.(roll|yaw)$|^(roll|yaw)\(.*,.*,.*,")


@dataclass(frozen=True)
class Signal:
    """One number of a topic or a log, written `SOURCE`, `SOURCE*SCALE` or `SOURCE*SCALE+OFFSET`.

    The source may be a function of other signals, such as `east(gps:latitude, gps:longitude)`.
    """

    source: str
    scale: float = 1.0
    offset: float = 0.0
    function: str = ""  # a key of FUNCTIONS, if the source is a call
    arguments: tuple[Signal, ...] = ()
    constants: tuple[float, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Signal:
        match = _SCALED.fullmatch(text.strip())
        if not match:
            return cls._scaled(text.strip(), 1.0, 0.0)
        source, sign, factor, offset_sign, offset = match.groups()
        scale = _UNITS.get(factor) or float(factor)
        if not 0 < scale < math.inf:
            raise DataError(f"the scale of {text!r} must be finite and not zero")
        shift = float(offset_sign + offset) if offset else 0.0
        return cls._scaled(source, -scale if sign == "-" else scale, shift)

    @classmethod
    def _scaled(cls, source: str, scale: float, offset: float) -> Signal:
        call = _CALL.fullmatch(source)
        parts = split_outside_brackets(call[2], ",") if call else []
        if not call or len(parts) < 2:
            return cls(source, scale, offset)
        name, function = call[1], FUNCTIONS[call[1]]
        texts, numbers = parts[: function.arity], parts[function.arity :]
        forms = [f"{function.signals} {constants}".split() for constants in function.constants]
        numeric = all(re.fullmatch(rf"[+-]?{_NUMBER}", number) for number in numbers)
        if len(parts) not in map(len, forms) or not all(texts) or not numeric:
            usage = " or ".join(f"{name}({', '.join(form)})" for form in forms)
            raise DataError(f"cannot read {source!r}; write {usage}")
        arguments = tuple(map(cls.parse, texts))
        if any(argument.function for argument in arguments):
            raise DataError(f"cannot read {source!r}: a function's argument cannot be a function")
        signal = cls(source, scale, offset, name, arguments, tuple(map(float, numbers)))
        try:
            signal.formula()
        except DataError as error:
            raise DataError(f"cannot use {source!r}: {error}") from None
        return signal

    def formula(self) -> Formula:
        """A fresh function from the arguments' scaled values to the source's."""
        return FUNCTIONS[self.function].make(*self.constants)


def split_outside_brackets(text: str, delimiter: str) -> list[str]:
    """Cut at each delimiter that no pair of brackets holds, and strip the parts."""
    parts: list[str] = []
    for piece in text.split(delimiter):
        if parts and sum(map(parts[-1].count, "([")) > sum(map(parts[-1].count, ")]")):
            parts[-1] += delimiter + piece
        else:
            parts.append(piece)
    return [part.strip() for part in parts]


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
    pose: Sequence[str] = ()  # x, y (m) and heading (rad); added to the states unless listed there
    twist: Sequence[str] = ()  # surge, sway (m/s) and yaw rate (rad/s) over ground; likewise

    def __post_init__(self) -> None:
        for name in ("states", "commands", "angles", "command_neutral", "pose", "twist"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self._add_pose()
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

    def _add_pose(self) -> None:
        both = (*self.twist, *self.pose)
        if len(self.pose) not in (0, 3):
            raise DataError(f"'pose' must name x, y and the heading, not {list(self.pose)}")
        if len(self.twist) not in (0, 3):
            raise DataError(f"'twist' must name surge, sway and yaw rate, not {list(self.twist)}")
        if self.twist and not self.pose:
            raise DataError("'twist' needs a 'pose'; without one, list those signals in 'states'")
        if len(set(both)) < len(both):
            raise DataError(f"'pose' and 'twist' name a signal twice: {list(both)}")
        added = [name for name in both if name not in self.states]
        object.__setattr__(self, "states", (*self.states, *added))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Sampling:
        """From the recorder's parameters, among which `odometry` stands for a twist and a pose."""
        values = {field.name: settings[field.name] for field in fields(cls)}
        if topic := settings["odometry"]:
            if values["pose"] or values["twist"]:
                raise DataError("give either 'odometry' or 'pose' and 'twist', not both")
            if ":" in topic:
                raise DataError(f"'odometry' is a topic, such as /odom, with no field: {topic!r}")
            values |= {key: [f"{topic}:{one}" for one in ODOMETRY[key]] for key in ODOMETRY}
        if not values["states"] and not values["pose"] and not values["twist"]:
            raise DataError("parameter 'states' is required, unless there is 'odometry' or 'pose'")
        return cls(**values)

    @classmethod
    def of(cls, source: Any) -> Sampling:
        """From a model or a Signals message, whose angles, pose and twist are indices."""
        values = {name: getattr(source, name) for name in OPTIONS}
        for name in ("angles", "pose", "twist"):
            values[name] = [
                source.states[i] for i in getattr(source, name) if i < len(source.states)
            ]
        return cls(source.states, source.commands, source.dt, **values)

    @property
    def identity(self) -> tuple[Any, ...]:
        """What data and models must agree on; the arguments of `Model.mismatch`."""
        indices = (self.pose_indices, self.twist_indices)
        return self.states, self.commands, self.angle_indices, self.dt, *indices

    @property
    def pose_indices(self) -> tuple[int, ...]:
        return tuple(map(self.states.index, self.pose))

    @property
    def twist_indices(self) -> tuple[int, ...]:
        return tuple(map(self.states.index, self.twist))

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
        """The heading, the states listed in `angles`, and any roll or yaw of a quaternion."""
        return tuple(
            i
            for i, (name, signal) in enumerate(zip(self.states, self.signals))
            if name in (*self.angles, *self.pose[2:])
            or signal.source in self.angles
            or (abs(signal.scale) == 1 and _QUATERNION_ANGLE.search(signal.source))
        )
