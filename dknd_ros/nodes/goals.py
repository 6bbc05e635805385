"""Goals and paths in, and the planned track out, all in the frame of the robot's pose."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.qos import qos_profile_sensor_data

from dknd_ros.control.orders import OUTAGE
from dknd_ros.control.route import Route
from dknd_ros.data.readings import SECOND
from dknd_ros.data.signals import Signal
from dknd_ros.nodes.base import DkndNode
from dknd_ros.nodes.messages import to_stamp
from dknd_ros.nodes.topics import by_topic, message_type

SHOWN = 20  # poses of a track, as each costs rclpy a tenth of a millisecond


class Goals:
    def __init__(
        self, node: DkndNode, accept: Callable[[Route], None], moved: Callable[[str], None]
    ) -> None:
        """`accept` may refuse a route by raising ValueError. `moved` is told of a new frame."""
        self.refusal = ""  # of the newest goal, path or reference
        self.waiting: PoseStamped | Path | None = None  # until the frame is known
        self._node, self._accept, self._moved = node, accept, moved
        self._frame: str | None = None  # empty if the pose names none
        self._last_read: str | None = None
        self._arrived: int | None = None  # ns; None before the first pose, which is no outage
        self._topic, self._listener = "", None
        self._tracks = node.create_publisher(Path, "dknd/predicted_path", 1)
        node.create_subscription(PoseStamped, "dknd/goal", self._on_goal, 10)
        node.create_subscription(Path, "dknd/path", self._on_goal, 10)
        node.every(0.1, self._learn_frame)

    def follow(self, signal: str) -> None:
        """Take the frame from the topic of this signal, the pose's x; empty without a pose."""
        # What is computed, as from a GPS fix, lies in a frame that no header names.
        plain = signal and not Signal.parse(signal).function
        self._topic = next(iter(by_topic(self._node, [Signal.parse(signal)]))) if plain else ""
        self.look_again()

    def look_again(self) -> None:
        """Read the frame's name afresh. Poses come too often to listen to all the time."""
        self._frame = None if self._topic else ""

    def show(self, poses: np.ndarray) -> None:
        """Publish a track (H, 3)."""
        if not len(poses) or not self._tracks.get_subscription_count():
            return
        path = Path()
        path.header.stamp, path.header.frame_id = to_stamp(self._node.now()), self._frame or ""
        for x, y, heading in poses[:: -math.ceil(len(poses) / SHOWN)][::-1].tolist():
            path.poses.append(stamped_pose(complex(x, y), heading, path.header.frame_id))
        self._tracks.publish(path)

    def _learn_frame(self) -> None:
        if self._frame is None and self._topic and not self._listener:
            for publisher in self._node.get_publishers_info_by_topic(self._topic)[:1]:
                kind = message_type(publisher.topic_type, self._topic)
                self._listener = self._node.create_subscription(
                    kind, self._topic, self._on_pose, qos_profile_sensor_data
                )
        elif self._frame is not None:
            if self._listener:
                self._node.destroy_subscription(self._listener)
                self._listener = None
            if self.waiting:
                self._take(self.waiting)

    def _on_pose(self, message: Any) -> None:
        frame = message.header.frame_id if hasattr(message, "header") else ""
        if self._last_read not in (None, frame):
            self._moved(f"the pose's frame changed from '{self._last_read}' to '{frame}'")
        self._frame = self._last_read = frame

    def _on_goal(self, message: PoseStamped | Path) -> None:
        self.waiting = message
        self._arrived = None if self._last_read is None else self._node.now()
        if self._frame is not None:
            self._take(message)

    def _take(self, message: PoseStamped | Path) -> None:
        self.waiting = None
        waited = 0 if self._arrived is None else abs(self._node.now() - self._arrived) / SECOND
        try:
            if waited > OUTAGE:
                raise ValueError(f"it waited {waited:.0f} s for the robot's pose")
            self._accept(_route(message, self._frame or ""))
            self.refusal = ""
        except ValueError as error:
            self.refusal = f"refused a {'path' if isinstance(message, Path) else 'goal'}: {error}"
            self._node.log.warning(self.refusal, throttle_duration_sec=1)


def stamped_pose(position: complex, heading: float | None, frame: str) -> PoseStamped:
    """Without a heading its quaternion is all zeros."""
    message = PoseStamped()
    message.header.frame_id, pose = frame, message.pose
    pose.position.x, pose.position.y, pose.orientation.w = position.real, position.imag, 0.0
    if heading is not None:
        pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return message


def _route(message: PoseStamped | Path, frame: str) -> Route:
    stamped = message.poses if isinstance(message, Path) else [message]
    for named in (each.header.frame_id for each in (message, *stamped)):
        if named and frame and named.lstrip("/") != frame.lstrip("/"):
            raise ValueError(f"it is in the frame '{named}', and the robot's pose in '{frame}'")
    heading = None
    if not isinstance(message, Path):  # the poses of a path rarely mean their orientations
        x, y, z, w = (getattr(message.pose.orientation, axis) for axis in "xyzw")
        if not math.isfinite(x * x + y * y + z * z + w * w):
            raise ValueError("its orientation is not finite")
        if x or y or z or w:
            heading = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return Route([complex(s.pose.position.x, s.pose.position.y) for s in stamped], heading)
