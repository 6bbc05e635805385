"""Guess what signals are from their names, for a log that does not say."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from dknd_ros.data.signals import ODOMETRY
from dknd_ros.logs.trace import Trace

_UNIT = r"(?:\s*[\[(].*[\])]|_(?:m|rad|deg))?$"
LATITUDE = rf"(?i)(?<![a-z])lat(itude)?{_UNIT}"
LONGITUDE = rf"(?i)(?<![a-z])(lon|lng|long|longitude){_UNIT}"
DEGREES = r"(?i)(?<![a-z])deg|°"
_X = rf"(?i)(?:^(?:\w+\.)?p?|pos(?:e|ition)?[._/]?|translation[._/])(x)(?:_pos\w*)?{_UNIT}"
HEADING = rf"(?i)(?<![a-z])(yaw|heading|hdg|psi)(_hat|_angle)?{_UNIT}"
_TWIST = (
    rf"(?i)(?<![a-z])(surge|u_vel\w*|twist[._/]linear[._/]x){_UNIT}",
    rf"(?i)(?<![a-z])(sway|vm?_vel\w*|twist[._/]linear[._/]y){_UNIT}",
    rf"(?i)(?<![a-z])(yaw.?rate|r_angvel\w*|twist[._/]angular[._/]z){_UNIT}",
)
# The first pattern that matches anything wins.
_COMMANDS = (
    r"cmd_vel[^:]*:",
    r"thrust|cmd|command|input|rudder|prop|throttle|pwm|steer|rc/out:channels|^RCOU\.|servo\d+_raw",
    r"^u_?\d*($| )|force|torque|volt|motor|action|control|^(left|right|port|starboard)$",
)
_STATES = (
    r":twist\.twist\.",
    r"joint_states:(position|velocity)",
    r"vel|speed|rate|surge|sway|omega",
    r"",
)
_NEITHER = r"target|ref|setpoint|desired|goal|wind|control|feedforward|saturat|status|error|battery"
_BOOKKEEPING = (
    r"(?i)(?<![a-z])(seq|(time)?stamp|time(us|ms)?|n?secs?|nanosec|count(er)?|episode|covariance)"
    r"(?![a-z])|^armed$"
)


def first_named(pattern: str, names: Sequence[str]) -> str:
    return next((name for name in names if re.search(pattern, name)), "")


def pose_among(names: Sequence[str], heading: str = "") -> list[str]:
    """x, y and the heading, or nothing. `heading` stands in where a fix has none beside it."""
    found = first_named(HEADING, names)
    for x in names:
        if found and (match := re.search(_X, x)):
            y = x[: match.start(1)] + {"x": "y", "X": "Y"}[match[1]] + x[match.end(1) :]
            # The heading that shares most of the position's name is of the same sensor.
            own = [name for name in names if name.startswith(re.split(r"[.:]", x)[0])]
            if y in names:
                return [x, y, first_named(HEADING, own) or found]
    fix = [first_named(LATITUDE, names), first_named(LONGITUDE, names)]
    if not all(fix) or not (found or heading):
        return []
    # A quaternion's yaw is ROS's, from east towards north; any other heading is a compass's.
    axes = ("east", "north") if re.search(r"ation.yaw$", found) else ("north", "east")
    return [*(f"{axis}({', '.join(fix)})" for axis in axes), found or heading]


def guess(traces: Sequence[Trace]) -> dict[str, Any]:
    """The recorder's parameters, from the signals that vary and are no counter or clock."""
    varying = [t for t in traces if t.varies and not _counts(t)]
    commands = _first(_COMMANDS, [trace.name for trace in varying])
    rest = [t.name for t in varying if t.name not in commands and len(t.values) >= 10]
    rest = [name for name in rest if not re.search(_NEITHER, name, re.IGNORECASE)]
    pose = pose_among(rest)
    ranges = {trace.name: np.ptp(trace.values) for trace in varying}
    height = re.sub(r"x(?=[^x]*$)", "z", pose[0]) if pose and pose[0] in ranges else ""
    if not pose or (
        height in ranges and height != pose[0] and ranges[height] > ranges[pose[0]] / 5
    ):
        return {"states": _first(_STATES, rest), "commands": commands}
    every = [trace.name for trace in traces]
    topic = pose[0].partition(":")[0]
    odometry = {key: [f"{topic}:{field}" for field in ODOMETRY[key]] for key in ODOMETRY}
    if pose == odometry["pose"] and set(odometry["twist"]) <= set(every):
        return {"odometry": topic, "commands": commands}
    twist = [first_named(pattern, every) for pattern in _TWIST]
    return {"pose": pose, **({"twist": twist} if all(twist) else {}), "commands": commands}


def _first(patterns: tuple[str, ...], names: list[str]) -> list[str]:
    matches = ([n for n in names if re.search(p, n, re.IGNORECASE)] for p in patterns)
    found = next(filter(None, matches), [])
    # Two topics of one type are usually the same thing twice, unless each is a single number.
    topics = [name.rpartition(":")[0] for name in found]
    return [n for n, t in zip(found, topics) if t == topics[0] or n.endswith(":data")][:12]


def _counts(trace: Trace) -> bool:
    """Tell a counter or a clock by its name, or by its rising at one pace."""
    if re.search(_BOOKKEEPING, trace.name):
        return True
    steps = np.diff(trace.values[:2000])
    pace = np.median(steps)
    return bool(pace > 0 and np.mean(abs(steps - pace) <= 0.02 * pace) > 0.9)
