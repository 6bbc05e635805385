"""The recorder's samples, each once and in order, whatever the link to it does."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from dknd_interfaces import msg
from dknd_interfaces.srv import GetSamples

from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.nodes.base import LATCHED, SAMPLES, DkndNode
from dknd_ros.nodes.messages import sample_from_message

RETRY = 4.0  # s after which a request may have been lost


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
        self._on_signals, self._on_sample = on_signals, on_sample
        self._on_renumbered = on_renumbered
        self._log = node.log
        self.backlog = True  # whether the recorder's buffer may hold much that we lack
        self._early: deque[msg.Sample] = deque(maxlen=1000)  # came live, after a missing one
        self._requests: list[Any] = []
        self._asked_at = 0.0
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
        if not self.sampling or not sampling.same_as(self.sampling):
            self.sampling = sampling
            self._start_over()
            self._on_signals(sampling)

    def _on_live(self, message: msg.Sample) -> None:
        if message.number < self.highest - 2**24:
            # The recorder lost both its buffer and its wall clock, so its numbers start lower.
            self._start_over()
            self._on_renumbered()
        self.highest = max(self.highest, message.number)
        self._early.append(message)
        self._take_early()

    def _start_over(self) -> None:
        self.next = self.highest = 0
        self._early.clear()
        self._forget_requests()
        self.backlog = True

    def _fetch(self) -> None:
        """Asking again keeps the earlier requests open: a slow reply may still come first."""
        waited = time.monotonic() - self._asked_at
        wanted = self.backlog or self._early
        if wanted and (not self._requests or waited > RETRY) and self._client.service_is_ready():
            if len(self._requests) > 10:
                self._client.remove_pending_request(self._requests.pop(0))
            self._requests.append(self._client.call_async(GetSamples.Request(first=self.next)))
            self._requests[-1].add_done_callback(self._on_page)
            self._asked_at = time.monotonic()

    def _forget_requests(self) -> None:
        while self._requests:
            self._client.remove_pending_request(self._requests.pop())

    def _on_page(self, future: Any) -> None:
        if future not in self._requests:
            return
        self._forget_requests()
        page, sampling = future.result(), self.sampling
        self._follow(page.signals)
        if self.sampling is sampling:
            for message in page.samples:
                if message.number >= self.next:
                    self._take(message)
            self.backlog = page.more
            self._take_early()
        if self.backlog:
            self._fetch()

    def _take_early(self) -> None:
        while self._early and self._early[0].number <= self.next:
            if (message := self._early.popleft()).number == self.next:
                self._take(message)

    def _take(self, message: msg.Sample) -> None:
        self.next = message.number + 1
        if self.sampling and (sample := sample_from_message(message, self.sampling)):
            self.count += 1
            self._on_sample(sample)
