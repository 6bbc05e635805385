"""Subscribes to the signals' topics, and hands over their readings in order of arrival.

An executor that has fallen behind takes one message from each topic in turn, which would date
commands wrongly. So every queue is emptied at once, and sorted by the middleware's receive times.
Cyclone DDS gives none, so there a backlog of more than a step is dropped instead.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock

from dknd_ros.data.fields import numeric_fields, picker, stamp_of
from dknd_ros.data.readings import SECOND, DataError, Reading, nearest
from dknd_ros.data.signals import Signal
from dknd_ros.nodes.base import DkndNode
from dknd_ros.nodes.messages import from_stamp
from dknd_ros.nodes.topics import by_topic, message_type, queued

DEPTH = 2000  # messages queued per topic
STALL = 1.5  # steps without a look at the queues, after which undated messages are too old to use


class Topic:
    def __init__(self, name: str, fields: list[tuple[int, str]]) -> None:
        self.name = name
        self.channels = [channel for channel, _ in fields]
        self.fields = [field for _, field in fields]
        self._pickers = [picker(field) for field in self.fields]
        self.subscription: Any = None
        self.offer: tuple[str, bool, bool] | None = None  # its type, and if reliable and latched
        self.count = 0
        self.last: Any = None
        self.heard = -math.inf  # when, on the steady clock

    def read(self, message: Any, arrival: int) -> Reading:
        self.count, self.last, self.heard = self.count + 1, message, time.monotonic()
        try:
            values = [pick(message) for pick in self._pickers]
        except DataError as error:
            raise DataError(f"on {self.name}: {error}") from error
        return Reading(arrival, stamp_of(message), self.channels, values)


class Inbox:
    def __init__(
        self,
        node: DkndNode,
        signals: Sequence[Signal],
        on_reading: Callable[[Reading], None],
        on_time: Callable[[int], None],
        dt: float,
    ) -> None:
        self.undated = 0  # messages dropped because nothing told when they had come
        self._dt, self._drained = round(dt * SECOND), 0
        self._node, self._on_reading, self._on_time = node, on_reading, on_time
        self.topics = [Topic(*item) for item in by_topic(node, signals).items()]
        self._queue: list[tuple[int, Topic, Any]] = []
        self._clock = Topic("/clock", [])
        self._simulated = node.get_parameter("use_sim_time").value
        self._now = 0
        self._ticked = math.inf  # when simulated time last moved, on the steady clock
        if self._simulated:
            self._subscribe(self._clock, Clock, False, False)

    def discover(self) -> None:
        """Subscribe to topics that have appeared, in the QoS that all their publishers can meet."""
        graph = None
        for topic in self.topics:
            offers = self._node.get_publishers_info_by_topic(topic.name)
            if offers:
                kind = offers[0].topic_type
            elif topic.offer:
                continue
            else:  # a subscriber's type lets us hear a publisher's very first message
                graph = graph or dict(self._node.get_topic_names_and_types())
                kind = next(iter(graph.get(topic.name, [])), "")
            qos = [offer.qos_profile for offer in offers]
            reliable = bool(qos) and all(q.reliability == ReliabilityPolicy.RELIABLE for q in qos)
            latched = reliable and all(
                q.durability == DurabilityPolicy.TRANSIENT_LOCAL for q in qos
            )
            old = topic.offer
            if kind and (not old or old[0] != kind or old[1] > reliable or old[2] != latched):
                self._subscribe(topic, message_type(kind, topic.name), reliable, latched)
                topic.offer = (kind, reliable, latched)

    def drain(self) -> None:
        for _ in range(3):
            cutoff = time.time_ns()
            self._take(cutoff)
            # What came in while we were taking may have overtaken a message still in its queue.
            latest = time.time_ns() + SECOND
            entries, self._queue = sorted(self._queue, key=itemgetter(0)), []
            for received, topic, message in entries:
                if cutoff < received <= latest:  # later than that, the wall clock went back
                    self._queue.append((received, topic, message))
                elif topic is self._clock:
                    if (now := from_stamp(message.clock)) != self._now:  # a paused bag repeats it
                        self._now, self._ticked = now, time.monotonic()
                else:
                    self._on_reading(
                        topic.read(message, self._now if self._simulated else received)
                    )
            if not self._queue:
                break
        self._drained = self._now if self._simulated else cutoff
        self._on_time(self._drained)

    def _take(self, cutoff: int) -> None:
        """Move every waiting message to our queue."""
        waiting = len(self._queue)
        for topic in (self._clock, *self.topics):
            for taken in queued(topic.subscription) if topic.subscription else ():
                self._put(topic, *taken)
        received = [entry[0] for entry in self._queue[waiting:]]
        newest = {entry[1]: entry for entry in self._queue}
        if len(newest) == len(self._queue) or min(received, default=0) < cutoff:
            return  # no backlog, or one that was dated as it came
        now = time.time_ns()
        if self._simulated:
            now = from_stamp(newest[self._clock][2].clock) if self._clock in newest else self._now
        if now - self._drained > STALL * self._dt:
            self.undated += len(self._queue) - len(newest)
            order = [topic for topic in (self._clock, *self.topics) if topic in newest]
            self._queue = [(cutoff, topic, newest[topic][2]) for topic in order]

    def explain(self, topic: Topic) -> str:
        """Why a topic gives no values."""
        if not self._node.count_publishers(topic.name):
            others = {name for name, _ in self._node.get_topic_names_and_types()} - {topic.name}
            close = nearest(topic.name, others)
            return f"nothing publishes {topic.name}; the nearest topics are {close}"
        if time.monotonic() - topic.heard < 2:
            absent = [field for field in topic.fields if math.isnan(picker(field)(topic.last))]
            if absent:
                if absent[0] in (fields := numeric_fields(topic.last)):
                    cause = "it is NaN, or from a quaternion of zeros"
                else:
                    cause = f"the nearest are {nearest(absent[0], fields)}"
                return f"{topic.name} has no value for {absent[0]}; {cause}"
            return f"{topic.name} does not enable sampling, or its values are not usable"
        reliability = "reliable" if topic.offer and topic.offer[1] else "best-effort"
        hint = f"subscribed with {reliability} QoS"
        if time.monotonic() - self._ticked > 2:
            hint = "/clock stands still, so the simulator or the bag is paused or has ended"
        return f"{topic.name} has a publisher but is silent ({hint})"

    def _subscribe(self, topic: Topic, kind: Any, reliable: bool, latched: bool) -> None:
        def on_message(message: Any, info: Any) -> None:
            self._put(topic, message, info)
            self.drain()

        def on_bare_message(message: Any) -> None:  # Humble hands a callback no receive time
            on_message(message, {})

        qos = QoSProfile(
            depth=DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        if topic.subscription:
            self._node.destroy_subscription(topic.subscription)
        callback = on_message if hasattr(Subscription, "CallbackType") else on_bare_message
        topic.subscription = self._node.create_subscription(kind, topic.name, callback, qos)

    def _put(self, topic: Topic, message: Any, info: Any) -> None:
        self._queue.append((info.get("received_timestamp") or time.time_ns(), topic, message))
