"""Turn serialised messages into objects with rosbags, finding definitions that a bag lacks."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from dknd_ros.data.readings import DataError
from dknd_ros.logs.bag import xcdr2
from dknd_ros.logs.bag.records import ZSTD_MAGIC, Damaged, Topic, decompress

# Commands of common vehicles, which Humble bags hold without their definitions.
_HEADER = "std_msgs/Header header\n"
_VEHICLE_TYPES = {
    "mavros_msgs/msg/RCOut": _HEADER + "uint16[] channels",
    "mavros_msgs/msg/RCIn": _HEADER + "uint8 rssi\nuint16[] channels",
    "mavros_msgs/msg/State": _HEADER + "bool connected\nbool armed\nbool guided\n"
    "bool manual_input\nstring mode\nuint8 system_status",
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\n"
    "float32 steering_angle_velocity\nfloat32 speed\nfloat32 acceleration\nfloat32 jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": _HEADER + "ackermann_msgs/AckermannDrive drive",
}


def decoder(topic: Topic, folder: Path) -> Callable[[bytes], Any]:
    """Make a function from a topic's bytes to its message, or to None when they do not decode.

    `folder` is the bag's, where a missing .msg file may have been put.
    """
    try:
        from rosbags.serde import SerdeError
        from rosbags.typesys import TypesysError
    except ImportError as error:
        raise DataError("Reading bags needs rosbags: pip install rosbags") from error

    if topic.encoding not in ("cdr", "ros1"):
        raise DataError(f"{topic.name} is encoded as {topic.encoding!r}, not as a ROS message.")
    name = topic.type if topic.type.count("/") > 1 else topic.type.replace("/", "/msg/")
    try:
        if topic.definition.strip():
            stores = [_own_store(name, topic.definition)]
        else:
            stores = _fallback_stores(name, folder)
        stores[0].get_msgdef(name)
    except (TypesysError, KeyError, SyntaxError) as error:
        raise DataError(f"The definition of {name}, on {topic.name}, cannot be parsed.") from error

    def decode(data: bytes) -> Any:
        for store in stores:
            try:
                if topic.encoding == "ros1":
                    return store.deserialize_ros1(data, name)
                plain = decompress(data, "zstd") if data.startswith(ZSTD_MAGIC) else data
                if xcdr2.is_xcdr2(plain):
                    return xcdr2.decode(plain, name, store)
                return store.deserialize_cdr(plain, name)
            except (SerdeError, Damaged, struct.error, ValueError, IndexError, AssertionError):
                continue
        return None

    return decode


def _store(types: dict[str, Any]) -> Any:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store


@cache
def _standard(release: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores[release])


@cache
def _own_store(name: str, definition: str) -> Any:
    """Give each type its own store, so that one bad definition spoils no other topic."""
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    if re.search(r"^\s*module\s+\w+\s*\{", definition, re.MULTILINE):
        types = {}
        # The bag holds the included files too, and rosbags has no preprocessor.
        definition = re.sub(r"^\s*#.*", "", definition, flags=re.MULTILINE)
        for part in re.split(r"^=+\nIDL: .*\n", definition, flags=re.MULTILINE):
            if part.strip():
                types.update(get_types_from_idl(part))
    else:
        types = get_types_from_msg(definition, name)
    # ROS 1 has these two built in, so its definitions leave them out.
    for builtin in ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration"):
        if builtin not in types:
            types.update(get_types_from_msg("int32 sec\nuint32 nanosec", builtin))
    return _store(types)


def _fallback_stores(name: str, folder: Path) -> list[Any]:
    from rosbags.interfaces import Nodetype
    from rosbags.typesys import get_types_from_msg

    humble = _standard("ROS2_HUMBLE")
    if name in humble.fielddefs:
        latest = _standard("LATEST")  # a few standard types have grown since Humble
        return [humble, latest] if name in latest.fielddefs else [humble]
    types: dict[str, Any] = {}
    missing = [name]
    while missing:
        needed = missing.pop()
        standard = _standard("LATEST").fielddefs
        if needed in standard:
            types[needed] = standard[needed]
        else:
            types.update(get_types_from_msg(_find_definition(needed, folder), needed))
        for _, (kind, detail) in types[needed][1]:
            if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                kind, detail = detail[0]
            if kind == Nodetype.NAME and detail not in types:
                missing.append(detail)
    return [_store(types)]


def _find_definition(name: str, folder: Path) -> str:
    file_name = f"{name.rpartition('/')[2]}.msg"
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    installed = [Path(prefix, "share", f"{name}.msg") for prefix in prefixes]
    for file in (folder / file_name, *installed):
        if file.is_file():
            return file.read_text(encoding="utf-8", errors="replace")
    if name in _VEHICLE_TYPES:
        return _VEHICLE_TYPES[name]
    raise DataError(
        f"The bag does not define {name}: put {file_name} in its folder, "
        "or source the workspace that has it."
    )
