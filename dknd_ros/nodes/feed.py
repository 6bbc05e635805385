"""The recorder's samples, each once and in order, whatever the link to it does."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from dknd_interfaces import msg
from dknd_interfaces.srv import GetSamples
from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.nodes.base import LATCHED, SAMPLES, DkndNode
from dknd_ros.nodes.messages import sample_from_message

RETRY = 2.0  # s after which a request counts as lost


class Feed:
    """Follows `dknd/samples`, and asks the recorder's buffer for whatever did not come that way."""

    def __init__(
        self,
        node: DkndNode,
        on_signals: Callable[[Sampling], None],
        on_sample: Callable[[Sample], None],
        on_renumbered: Callable[[], None],
    ) -> None:
        self.sampling: Sampling | None = None
        self.count = 0  # samples handed over
        self.next = 0  # the lowest number not handed over yet
        self.highest = 0  # the highest number heard of
        self._on_signals, self._on_sample, self._on_renumbered = (
            on_signals,
            on_sample,
            on_renumbered,
        )
        self._log = node.log
        self.behind = True
        self._request: tuple[Any, float] | None = None
        self._client = node.create_client(GetSamples, "dknd/get_samples")
        node.create_subscription(msg.Signals, "dknd/signals", self._follow, LATCHED)
        node.create_subscription(msg.Sample, "dknd/samples", self._on_live, SAMPLES)
        node.every(0.2, self._fetch)

    def _follow(self, signals: msg.Signals) -> None:
        try:
            sampling = Sampling.of(signals)
        except DataError as error:
            self._log.warning(f"ignoring malformed signals: {error}")
            return
        if not self.sampling or sampling.identity != self.sampling.identity:
            self.sampling, self.next, self.highest = sampling, 0, 0
            self._on_signals(sampling)
        self.behind = True  # the recorder has started, perhaps with a buffer from its disk

    def _on_live(self, message: msg.Sample) -> None:
        if message.number < self.highest - 2**24:
            # The recorder lost both its buffer and its wall clock, so its numbers start lower.
            self.next = self.highest = 0
            self.behind = True
            self._on_renumbered()
        self.highest = max(self.highest, message.number)
        if message.number == self.next and not self.behind:
            self._take(message)
        elif message.number >= self.next:
            self.behind = True
            self._fetch()

    def _fetch(self) -> None:
        if self._request and time.monotonic() - self._request[1] > RETRY:
            self._client.remove_pending_request(self._request[0])
            self._request = None
        if self.behind and not self._request and self._client.service_is_ready():
            future = self._client.call_async(GetSamples.Request(first=self.next))
            self._request = (future, time.monotonic())
            future.add_done_callback(self._on_page)

    def _on_page(self, future: Any) -> None:
        self._request = None
        page, sampling = future.result(), self.sampling
        self._follow(page.signals)
        if self.sampling is sampling:
            for message in page.samples:
                if message.number >= self.next:
                    self._take(message)
            self.behind = page.more or (bool(page.samples) and self.highest >= self.next)
        self._fetch()

    def _take(self, message: msg.Sample) -> None:
        self.next = message.number + 1
        if self.sampling and (sample := sample_from_message(message, self.sampling)):
            self.count += 1
            self._on_sample(sample)
