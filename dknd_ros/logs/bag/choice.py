"""Choose a bag's signals, where its types leave no doubt."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence

from dknd_ros.data.readings import DataError
from dknd_ros.logs.log import Choice
from dknd_ros.logs.trace import Trace

_TWIST = ("linear.x", "linear.y", "angular.z")
_ACKERMANN = ("speed", "steering_angle")
# By type: what a topic's name must hold to be a command, and its fields.
_COMMANDS = {
    "Twist": ("", _TWIST),
    "TwistStamped": ("cmd|command", [f"twist.{field}" for field in _TWIST]),
    "AckermannDrive": ("", _ACKERMANN),
    "AckermannDriveStamped": ("", [f"drive.{field}" for field in _ACKERMANN]),
    **dict.fromkeys(("Float32", "Float64"), ("cmd|command|thrust|throttle|rudder|steer", ["data"])),
}


def choose(types: Mapping[str, str], traces: Callable[[Sequence[str]], list[Trace]]) -> Choice:
    """types: each topic's, without its package."""
    odometry = sorted(topic for topic, kind in types.items() if kind == "Odometry")
    if len(odometry) != 1:
        raise DataError(f"it has {_listed(odometry, 'odometry')}")
    offered = [
        f"{topic}:{field}"
        for topic, kind in sorted(types.items())
        if kind in _COMMANDS and re.search(_COMMANDS[kind][0], topic)
        for field in _COMMANDS[kind][1]
    ]
    commands = [trace.name for trace in traces(offered) if trace.varies] if offered else []
    topics = sorted({name.partition(":")[0] for name in commands})
    # Single numbers belong together, as a boat's thrusters do; two Twists are rivals.
    if not topics or (len(topics) > 1 and not all(name.endswith(":data") for name in commands)):
        raise DataError(f"it has {_listed(topics, 'plain command')}")
    settings = {"odometry": odometry[0], "commands": commands}
    return Choice(settings, settings)


def _listed(topics: list[str], kind: str) -> str:
    return f"several {kind} topics ({', '.join(topics)})" if topics else f"no {kind} topic"
