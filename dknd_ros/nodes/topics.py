"""Topics: their full names, their types from the graph, and their queues."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

from rclpy.node import Node

from dknd_ros.data.fields import split_signal
from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Signal


def by_topic(node: Node, signals: Sequence[Signal]) -> dict[str, list[tuple[int, str]]]:
    """Each topic's full name, with the position and the field of each of its signals."""
    topics: dict[str, list[tuple[int, str]]] = {}
    for channel, signal in enumerate(signals):
        if signal.function:  # the recorder passes a function's arguments instead
            raise DataError(f"{signal.source!r} is computed, so it cannot be published")
        topic, field = split_signal(signal.source)
        try:
            topics.setdefault(node.resolve_topic_name(topic), []).append((channel, field))
        except Exception as error:  # its types are not public
            raise DataError(f"{signal.source!r} does not start with a valid topic name") from error
    return topics


def queued(subscription: Any) -> Iterator[tuple[Any, Any]]:
    """Take every waiting message, with its info, without going through the executor."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, False):
            yield taken


def message_type(name: str, topic: str) -> Any:
    module, _, kind = name.rpartition("/")
    try:
        return getattr(import_module(module.replace("/", ".")), kind)
    except (ImportError, AttributeError) as error:
        raise DataError(f"{topic} carries {name}, whose package is not installed here") from error
