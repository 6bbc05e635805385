"""What a model holds, apart from what it computes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dknd_ros.model.track import Layout

CORE = "core_"  # with a pose, the core's arrays have this before their names
PUSHES = ("push ahead", "push abeam")  # the core's last two commands


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Description:
    method: str
    dt: float  # s
    states: tuple[str, ...]  # the signals' names
    commands: tuple[str, ...]
    angles: tuple[int, ...]  # indices of the states that are angles, in radians
    arrays: Mapping[str, np.ndarray]
    version: int = 0  # given by the learner
    notes: tuple[str, ...] = ()  # what the fit found wrong with its data
    sample_count: int = 0  # how many samples it was fitted on
    # The recorder's numbers of the oldest sample still valid, and of the newest one fitted.
    first_sample: int = 0
    last_sample: int = 0
    outdated: bool = False  # a node saved it after the robot had changed
    # How the signals were sampled, so that a log can be read the same way.
    enable: str = ""
    command_timeout: float = 0.0
    command_neutral: tuple[float, ...] = ()
    time: str = ""  # a CSV's time column and its unit, if they had to be given
    time_unit: str = ""
    pose: tuple[int, ...] = ()  # indices of the states x, y and heading
    twist: tuple[int, ...] = ()  # indices of surge, sway and yaw rate

    def header(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)
        absent = ("arrays",) if self.pose else ("arrays", "pose", "twist")  # as before format 4
        return {f.name: getattr(self, f.name) for f in fields if f.name not in absent}

    def of_core(self) -> Description:
        """With a pose: the robot's motion through the water, under its commands and the wind."""
        layout = Layout(len(self.states), self.pose, self.twist)
        return Description(
            self.method,
            self.dt,
            ("surge", "sway", "yaw rate", *(self.states[i] for i in layout.others)),
            (*self.commands, *PUSHES),
            layout.core_angles(self.angles),
            {k.removeprefix(CORE): v for k, v in self.arrays.items() if k.startswith(CORE)},
            notes=self.notes,
            sample_count=self.sample_count,
        )

    def mismatch(
        self,
        states: Sequence[str],
        commands: Sequence[str],
        angles: Sequence[int],
        dt: float,
        pose: Sequence[int] = (),
        twist: Sequence[int] = (),
    ) -> str:
        """Why this is not a model of those signals; empty if it is. Unnamed ones go by number."""
        names, wanted = (self.states, self.commands), (tuple(states), tuple(commands))
        if names not in (wanted, default_names(len(states), len(commands))):
            return f"it is a model of {[*self.states, *self.commands]}, not {[*states, *commands]}"
        if sorted(self.angles) != sorted(angles):
            return f"its angles are states {list(self.angles)}, not {list(angles)}"
        if (self.pose, self.twist) != (tuple(pose), tuple(twist)):
            ours, theirs = [*self.pose, *self.twist], [*pose, *twist]
            return f"its pose and twist are states {ours}, not {theirs}"
        return "" if math.isclose(self.dt, dt) else f"its dt is {self.dt:g} s, not {dt:g} s"


def default_names(n: int, m: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return tuple(f"x{i}" for i in range(n)), tuple(f"u{j}" for j in range(m))
