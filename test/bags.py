"""Write small bags for tests.

A row is (topic, arrival in ns, message); the functions here make the messages.
"""

import math
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

SECOND = 1_000_000_000
EPOCH = 1_700_000_000 * SECOND


_store = cache(get_typestore)


def store(ros1=False):
    return _store(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)


def define(name, text):
    """Add a custom ROS 2 type, such as 'my_msgs/msg/Thing', from the text of its .msg file."""
    store().register(get_types_from_msg(text, name))


def message(name, values=None, *, stamp=0, ros1=False):
    """Make a message of zeros, then set `values`, such as {"linear.x": 1.0}. `stamp` is in ns."""
    result = _blank(store(ros1), (Nodetype.NAME, name))
    for path, value in (values or {}).items():
        *parents, last = path.split(".")
        target = result
        for parent in parents:
            target = getattr(target, parent)
        old = getattr(target, last)
        setattr(target, last, np.array(value, old.dtype) if isinstance(old, np.ndarray) else value)
    if stamp:
        result.header.stamp.sec, result.header.stamp.nanosec = divmod(stamp, SECOND)
    return result


def float64(value, **options):
    return message("std_msgs/msg/Float64", {"data": value}, **options)


def twist(x=0.0, yaw_rate=0.0, **options):
    return message("geometry_msgs/msg/Twist", {"linear.x": x, "angular.z": yaw_rate}, **options)


def odometry(x=0.0, yaw_rate=0.0, yaw=0.0, **options):
    """Odometry with forward speed `x`."""
    values = {
        "twist.twist.linear.x": x,
        "twist.twist.angular.z": yaw_rate,
        "pose.pose.orientation.z": math.sin(yaw / 2),
        "pose.pose.orientation.w": math.cos(yaw / 2),
    }
    return message("nav_msgs/msg/Odometry", values, **options)


def joints(positions, **options):
    """A JointState from {name: position}."""
    values = {"name": list(positions), "position": list(positions.values())}
    return message("sensor_msgs/msg/JointState", values, **options)


def write(path, rows, storage="mcap", compression=None):
    """Write a ROS 2 bag folder. Storage: mcap or sqlite3. Compression: file, message, storage."""
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    if compression:
        mode = rosbag2.CompressionMode[compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    _fill(writer, rows, store(), store().serialize_cdr)
    return path


def write_ros1(path, rows, compression=None, chunk_size=1 << 20):
    """Write a ROS 1 bag of messages made with `ros1=True`. Compression: bz2 or lz4."""
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = chunk_size
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    _fill(writer, rows, store(True), store(True).serialize_ros1)
    return path


def _fill(writer, rows, types, serialize):
    connections = {}
    with writer:
        for topic, arrival, content in rows:
            name = content.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=types)
            writer.write(connections[topic], arrival, serialize(content, name))


def _blank(types, description):
    kind, detail = description
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
    if kind == Nodetype.NAME:
        fields = types.fielddefs[detail][1]
        return types.types[detail](*(_blank(types, field) for _, field in fields))
    item, length = detail[0], detail[1] if kind == Nodetype.ARRAY else 0
    if item[0] == Nodetype.BASE and item[1][0] != "string":
        return np.zeros(length, {"byte": "int8", "char": "uint8"}.get(item[1][0], item[1][0]))
    return [_blank(types, item) for _ in range(length)]
