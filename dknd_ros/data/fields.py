"""Pick one number out of a message, whether rclpy or a bag reader made it."""

from __future__ import annotations

import array
import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from dknd_ros.data.functions import euler
from dknd_ros.data.readings import SECOND, DataError, nearest

LONGEST_LISTED = 32  # longer arrays without names are images or scans; they can still be picked

_ANGLES = ("roll", "pitch", "yaw")
_NUMBERS = (float, int, np.floating, np.integer, np.bool_)
_ARRAYS = (list, tuple, array.array, np.ndarray)
_PART = r"([A-Za-z]\w*)(?:\[([^\[\]]+)\])?"
_UNLISTED = ("header", "stamp", "layout", "structure_needs_at_least_one_member")

_Step = Callable[[Any], Any]


class _Absent(Exception):
    """This message lacks the value, though another of its type may have it."""


def split_signal(signal: str) -> tuple[str, str]:
    """Split `TOPIC:FIELD` into the topic and the field."""
    topic, _, field = (part.strip() for part in signal.partition(":"))
    if not topic or not field:
        raise DataError(
            f"The signal {signal!r} is not TOPIC:FIELD, such as '/odom:twist.twist.linear.x'."
        )
    return topic, field


def picker(field: str) -> Callable[[Any], float]:
    """Make a function that takes a field, such as `position[elbow]`, out of a message.

    It gives NaN when one message lacks the value, and raises DataError when the message's
    type has no such number. Roll, pitch and yaw are in radians.
    """
    steps = _parse(field)

    def pick(message: Any) -> float:
        value = message
        try:
            for step in steps:
                value = step(value)
        except _Absent:
            return math.nan
        except (AttributeError, TypeError):
            value = None
        if isinstance(value, _NUMBERS):
            return float(value)
        if isinstance(value, bytes) and len(value) == 1:  # how rclpy holds a `byte`
            return float(value[0])
        valid = list(_walk(message, "", hints=True))
        raise DataError(
            f"{_type_name(message)} has no numeric field {field!r}. "
            f"Nearest: {nearest(field, valid)}."
        )

    return pick


def numeric_fields(message: Any) -> list[str]:
    """List the fields of this message that make sense as signals."""
    return list(_walk(message, "", hints=False))


def stamp_of(message: Any) -> int:
    """Give the header's stamp in nanoseconds, or 0 without one."""
    try:
        stamp = message.header.stamp
        return int(stamp.sec) * SECOND + int(stamp.nanosec)
    except AttributeError:
        return 0


def _parse(field: str) -> list[_Step]:
    if not re.fullmatch(rf"{_PART}(?:\.{_PART})*", field):
        raise DataError(
            f"Cannot read the field {field!r}. Fields look like 'twist.linear.x', "
            "'channels[2]' or 'position[joint_name]'."
        )
    steps: list[_Step] = []
    for name, key in re.findall(_PART, field):
        key = key.strip()
        if key.isdecimal():
            steps.append(_by_index(name, int(key)))
        elif key:
            steps.append(_by_name(name, key.strip("'\"")))
        else:
            steps.append(_angle(name) if name in _ANGLES else attrgetter(name))
    return steps


def _array(parent: Any, name: str) -> Any:
    items = getattr(parent, name)
    if not isinstance(items, _ARRAYS):
        raise TypeError
    return items


def _by_index(name: str, index: int) -> _Step:
    def step(parent: Any) -> Any:
        items = _array(parent, name)
        if index >= len(items):
            raise _Absent
        return items[index]

    return step


def _by_name(name: str, key: str) -> _Step:
    def step(parent: Any) -> Any:
        items = _array(parent, name)
        labels = _labels(parent, items)
        if labels is None and len(items):
            raise TypeError
        try:
            return items[(labels or []).index(key)]
        except (ValueError, IndexError):
            raise _Absent from None

    return step


def _labels(parent: Any, items: Any) -> list[str] | None:
    """Find what names an array's items: a sibling array, or each transform's child frame."""
    for sibling in ("name", "names", "joint_names"):
        labels = getattr(parent, sibling, None)
        if isinstance(labels, (list, tuple)):
            return list(labels)
    if len(items) and hasattr(items[0], "child_frame_id"):
        return [item.child_frame_id for item in items]
    return None


def _angle(name: str) -> _Step:
    def step(parent: Any) -> Any:
        if hasattr(parent, name):
            return getattr(parent, name)
        return euler(name, parent.x, parent.y, parent.z, parent.w)

    return step


def _members(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):
        names = [member.name for member in dataclasses.fields(message)]
    else:
        names = list(getattr(message, "__dict__", ()))
    # rosbags lists a type's constants among its fields, as class attributes.
    return [name for name in names if name[0] != "_" and not hasattr(type(message), name)]


def _walk(value: Any, path: str, hints: bool) -> Iterator[str]:
    """Yield the numeric fields under `value`; `hints` adds item 0 of empty and long arrays."""
    if isinstance(value, _NUMBERS) or (isinstance(value, bytes) and len(value) == 1):
        yield path
        return
    members = _members(value)
    prefix = f"{path}." if path else ""
    for name in members:
        if name in _UNLISTED or name.endswith("covariance"):
            continue
        child = getattr(value, name)
        if not isinstance(child, _ARRAYS):
            yield from _walk(child, prefix + name, hints)
            continue
        keys = _keys(value, child)
        for key, item in zip(keys, child):
            yield from _walk(item, f"{prefix}{name}[{key}]", hints)
        if hints and not (keys and len(child)):
            yield from _walk(child[0] if len(child) else 0, f"{prefix}{name}[0]", hints)
    if sorted(members) == ["w", "x", "y", "z"]:
        yield from (prefix + angle for angle in _ANGLES)


def _keys(parent: Any, items: Any) -> list[str]:
    labels = _labels(parent, items)
    if labels and all(re.fullmatch(r"[^\[\]]+", label) for label in labels):
        return [f"'{label}'" if label.isdecimal() else label for label in labels]
    return [str(index) for index in range(len(items))] if len(items) <= LONGEST_LISTED else []


def _type_name(message: Any) -> str:
    return str(getattr(message, "__msgtype__", type(message).__name__))
