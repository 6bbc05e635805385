"""Every node's parameters, declared once for the nodes, the command line and the docs."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dknd_ros.data.signals import DT_RANGE
from dknd_ros.model.checks import METHODS

ANY = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)


class ParameterError(ValueError):
    """A parameter that is missing, unknown or out of range. The text names it."""


@dataclass(frozen=True)
class Parameter:
    kind: type  # of the value, or of its items
    default: Any  # None if it is required
    description: str
    limits: tuple[float, float] = ANY
    choices: tuple[str, ...] = ()
    many: bool = False  # whether it is a list

    @property
    def expected(self) -> str:
        if self.choices:
            return " or ".join(self.choices)
        nouns = {str: "text", int: "whole number", float: "number", bool: "true or false"}
        noun = nouns[self.kind]
        what = f"list of {noun}s" if self.many else noun
        low, high = self.limits
        if high < math.inf:
            return f"{what}, {low:g} to {high:g}"
        return f"{what}, {low:g} or more" if low > -math.inf else what

    def checked(self, name: str, value: Any) -> Any:
        if value is None or (self.many and isinstance(value, list) and not value):
            if self.default is None:
                raise ParameterError(f"parameter '{name}' is required: {self.description}")
            return self.default
        items = value if self.many and isinstance(value, list) else [value]
        if not all(map(self._allows, items)):
            raise ParameterError(f"parameter '{name}' is {value!r}; expected {self.expected}")
        return [self.kind(item) for item in items] if self.many else self.kind(value)

    def _allows(self, item: Any) -> bool:
        if self.kind is str:
            return isinstance(item, str) and (not self.choices or item in self.choices)
        if self.kind is bool:
            return isinstance(item, bool)
        if isinstance(item, bool) or not isinstance(item, (int, float)) or not math.isfinite(item):
            return False
        return self.limits[0] <= item <= self.limits[1] and self.kind(item) == item


def _path(what: str, name: str) -> Parameter:
    return Parameter(
        str, "", f"The file that keeps {what}. Empty means `{name}` in the data folder."
    )


def _signals(text: str) -> Parameter:
    return Parameter(str, [], text, many=True)


def _amount(text: str) -> Parameter:
    return Parameter(float, 0.0, text, POSITIVE)


def _per_command(default: list[float] | None, text: str, limits: Any = POSITIVE) -> Parameter:
    return Parameter(float, default, text, limits, many=True)


_COMMANDS = Parameter(str, None, "The signals that drive the robot, as TOPIC:FIELD.", many=True)
_DT = Parameter(float, None, "Seconds between samples: the model's step.", DT_RANGE)
_NEUTRAL = _per_command([], "Each command's value at rest. Empty means zeros.", ANY)
_BUFFER_SIZE = Parameter(int, 10_000, "The most samples kept.", (500, 200_000))

NODES: dict[str, dict[str, Parameter]] = {
    "recorder": {
        "states": _signals("The signals to predict, as TOPIC:FIELD. Optional with a pose."),
        "odometry": Parameter(str, "", "An Odometry topic, which stands for `twist` and `pose`."),
        "pose": _signals("x, y (m) and heading (rad), in a frame fixed to the ground."),
        "twist": _signals("Surge, sway and yaw rate over ground, in the robot's frame."),
        "commands": _COMMANDS,
        "dt": _DT,
        "angles": _signals("Those states that are angles, in radians."),
        "enable": Parameter(
            str, "", "A signal that is zero while nothing should be sampled. Its last value holds."
        ),
        "command_timeout": Parameter(
            float, 0.0, "Seconds after which a command counts as neutral. 0 means never.", POSITIVE
        ),
        "command_neutral": _NEUTRAL,
        "buffer_size": _BUFFER_SIZE,
        "buffer_path": _path("the buffer", "buffer.csv"),
    },
    "learner": {
        "refit_period": Parameter(
            float,
            0.0,
            "Seconds of ROS time between fits. 0 means 30, and less while there is little data.",
            POSITIVE,
        ),
        "method": Parameter(str, METHODS[0], "How to learn.", choices=METHODS),
        "model_path": _path("the newest model", "learner.npz"),
        "buffer_size": _BUFFER_SIZE,
        "time_budget": Parameter(
            float, 60.0, "Wall seconds after which a fit returns its best so far.", (0.1, 86400.0)
        ),
        "threads": Parameter(int, 1, "CPU threads for `method: dknd`.", (1, 256)),
        "device": Parameter(str, "cpu", "Where `method: dknd` trains: cpu, cuda or cuda:N."),
    },
    "predictor": {
        "model_path": _path("the served model", "predictor.npz"),
        "max_sample_age": Parameter(
            float,
            0.0,
            "Seconds of ROS time after which samples are stale. 0 means 5 steps, at least 0.1 s.",
            POSITIVE,
        ),
    },
    "controller": {
        "commands": _COMMANDS,
        "dt": _DT,
        "command_min": _per_command(None, "Each command's lowest value.", ANY),
        "command_max": _per_command(None, "Each command's highest value.", ANY),
        "command_rate": _per_command(
            [], "The MPC's fastest change per second. Empty means no limit.", (1e-9, math.inf)
        ),
        "command_neutral": _NEUTRAL,
        "outputs": _signals("Where to send the commands. Empty means the fields of `commands`."),
        "engaged": Parameter(bool, True, "Whether it has the motors at start-up."),
        "fence_radius": _amount(
            "Metres from where it was engaged or told to explore. 0 means no fence."
        ),
        "reference_timeout": _amount(
            "Seconds for which a message on `dknd/reference` counts. 0 means for ever."
        ),
        "degraded_limit": _per_command(
            [],
            "The share of the limits left while degraded. Empty or 0: 0.7 with a pose, but 1 for "
            "a rudder or without a pose.",
            (0.0, 1.0),
        ),
        "cruise_speed": _amount("Metres a second along a path. 0 means the robot's usual speed."),
        "state_weights": Parameter(
            float,
            [],
            "For a reference, what multiplies each error. Empty means 1 / a state's usual change.",
            POSITIVE,
            many=True,
        ),
        "change_weights": _per_command(
            [],
            "For a reference, what multiplies each change. Empty means 5 / the command's range.",
        ),
        "horizon": Parameter(int, 20, "For a reference, the steps to look ahead.", (1, 100)),
        "learning_time": Parameter(
            float, 20.0, "Seconds of data that a model needs before it may drive.", POSITIVE
        ),
        "dither": _per_command(
            [], "The most noise added to the fallback until a model drives. Empty means none."
        ),
    },
    "simulator": {
        "robot": Parameter(
            str, "boat", "What to simulate.", choices=("boat", "cartpole", "catamaran", "monohull")
        ),
        "weather": Parameter(
            float,
            0.0,
            "For the last two: 1 is 0.25 m/s of current, 4 m/s of wind and small waves.",
            (0.0, 10.0),
        ),
        "dt": _DT,
        "speed": Parameter(float, 1.0, "Simulated seconds per wall second.", (0.01, 1000.0)),
        "fault_time": Parameter(
            float, 0.0, "Simulated seconds until the robot changes. 0 means never.", POSITIVE
        ),
    },
}
_BUILT_IN = ("use_sim_time", "start_type_description_service", "qos_overrides")


def resolve(node: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """A node's checked values. Other nodes' parameters pass: one section may serve all."""
    known = {name for parameters in NODES.values() for name in parameters}
    for name in given:
        if name not in known and name.split(".")[0] not in _BUILT_IN:
            close = difflib.get_close_matches(name, list(NODES[node]), 3, 0.0)
            raise ParameterError(
                f"there is no parameter '{name}'; the nearest are {', '.join(close)}"
            )
    return {name: spec.checked(name, given.get(name)) for name, spec in NODES[node].items()}
