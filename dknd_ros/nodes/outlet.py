"""Publishes commands into the fields that the outputs name."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from rclpy.duration import Duration

from dknd_ros.control.outputs import Output
from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Signal
from dknd_ros.nodes.base import DkndNode
from dknd_ros.nodes.messages import to_stamp
from dknd_ros.nodes.topics import by_topic, message_type

_REFUSALS = (AttributeError, TypeError, ValueError, OverflowError, AssertionError)  # rclpy's


class Outlet:
    def __init__(self, node: DkndNode, outputs: Sequence[Output]) -> None:
        self._node, self._outputs = node, outputs
        self._topics = by_topic(node, [Signal(output.field) for output in outputs])
        self._publishers: dict[str, Any] = {}
        node.every(0.1, self._discover)

    @property
    def missing(self) -> list[str]:
        """The topics that nothing listens to. A topic's type is learned from its subscriber."""
        return [topic for topic in self._topics if topic not in self._publishers]

    def send(self, command: np.ndarray) -> None:
        for topic, publisher in self._publishers.items():
            message = publisher.msg_type()
            if hasattr(message, "header"):
                message.header.stamp = to_stamp(self._node.now())
            for channel, field in self._topics[topic]:
                output = self._outputs[channel]
                try:
                    _assign(message, field, output.value(command))
                except _REFUSALS as error:
                    name = "outputs" if self._node.settings["outputs"] else "commands"
                    raise DataError(f"'{name}': cannot set {output.field}: {error}") from error
            publisher.publish(message)

    def send_last(self, command: np.ndarray) -> None:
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


def _assign(message: Any, field: str, value: float | str) -> None:
    """A fixed-size array that is named without an index is filled."""
    *path, last = field.split(".")
    owner = reduce(getattr, path, message)
    if indexed := re.fullmatch(r"(\w+)\[(\d+)\]", last):
        values, index = getattr(owner, indexed[1]), int(indexed[2])
        if not isinstance(values, np.ndarray):
            values.extend(["" if isinstance(value, str) else 0] * (index + 1 - len(values)))
        if index >= len(values):
            raise ValueError(f"it has only {len(values)} items")
        values[index] = _like(values[index], value)
    elif isinstance(present := getattr(owner, last), np.ndarray):
        present[:] = _like(present[0], value)
    else:
        setattr(owner, last, _like(present, value))


def _like(present: Any, value: float | str) -> Any:
    """The value in the type of what a field holds now."""
    if isinstance(value, str) or isinstance(present, str):
        if type(value) is not type(present):
            raise TypeError("it is not a text" if isinstance(value, str) else "it is not a number")
        return value
    if isinstance(present, (float, np.floating)):
        return value
    if isinstance(present, np.integer):  # numpy would wrap around in silence
        if not np.iinfo(type(present)).min <= round(value) <= np.iinfo(type(present)).max:
            raise OverflowError(f"{value:g} does not fit")
    elif not isinstance(present, int):
        raise TypeError("it is not a number")
    return type(present)(round(value))
