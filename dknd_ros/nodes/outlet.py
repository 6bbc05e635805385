"""Publishes commands into the fields that their signals name."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from rclpy.duration import Duration

from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Signal
from dknd_ros.nodes.base import DkndNode
from dknd_ros.nodes.messages import to_stamp
from dknd_ros.nodes.topics import by_topic, message_type


class Outlet:
    def __init__(self, node: DkndNode, commands: Sequence[str]) -> None:
        self._node = node
        self._signals = [Signal.parse(name) for name in commands]
        self._topics = by_topic(node, self._signals)
        self._publishers: dict[str, Any] = {}
        node.every(0.1, self._discover)

    @property
    def missing(self) -> list[str]:
        """The topics whose type no subscriber has told us yet."""
        return [topic for topic in self._topics if topic not in self._publishers]

    def send(self, command: Sequence[float]) -> None:
        for topic, publisher in self._publishers.items():
            message = publisher.msg_type()
            if hasattr(message, "header"):
                message.header.stamp = to_stamp(self._node.now())
            for channel, field in self._topics[topic]:
                signal = self._signals[channel]
                try:
                    _assign(message, field, float(command[channel] - signal.offset) / signal.scale)
                except (
                    AttributeError,
                    TypeError,
                    ValueError,
                    OverflowError,
                    AssertionError,
                ) as error:
                    raise DataError(f"'commands': cannot set {signal.source}: {error}") from error
            publisher.publish(message)

    def send_last(self, command: Sequence[float]) -> None:
        """Send before leaving. A message dies with its publisher, so linger until it is through."""
        for _ in range(5):  # best-effort subscribers acknowledge nothing
            self.send(command)
            time.sleep(0.05)
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=1))

    def _discover(self) -> None:
        for topic in self.missing:
            for subscriber in self._node.get_subscriptions_info_by_topic(topic)[:1]:
                kind = message_type(subscriber.topic_type, topic)
                self._publishers[topic] = self._node.create_publisher(kind, topic, 10)


def _assign(message: Any, field: str, value: float) -> None:
    *path, last = field.split(".")
    owner = reduce(getattr, path, message)
    if indexed := re.fullmatch(r"(\w+)\[(\d+)\]", last):
        values, index = getattr(owner, indexed[1]), int(indexed[2])
        while len(values) <= index:
            values.append(0)
        values[index] = value if isinstance(values[index], (float, np.floating)) else round(value)
    elif type(getattr(owner, last)) in (int, float):
        setattr(owner, last, value if isinstance(getattr(owner, last), float) else round(value))
    else:
        raise TypeError("it is not a number")
