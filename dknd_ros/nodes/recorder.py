"""The recorder node: topics in, samples out, and a buffer for a learner that comes late."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from dknd_interfaces import msg
from dknd_interfaces.srv import GetSamples
from std_srvs.srv import Trigger

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.buffer import Buffer
from dknd_ros.data.buffer_file import read_samples, write_buffer
from dknd_ros.data.deriver import Deriver
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.nodes.base import LATCHED, SAMPLES, DkndNode, Health, run
from dknd_ros.nodes.inbox import Inbox
from dknd_ros.nodes.messages import sample_to_message, signals_to_message
from dknd_ros.nodes.storage import Store

PAGE = 500  # samples in one reply
SAVE_PERIOD = 30.0  # s


class Recorder(DkndNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        self._sampling = sampling = Sampling.from_settings(self.settings)
        size = self.settings["buffer_size"]
        self._buffer = Buffer(size, size // 2, sampling)
        self._deriver = Deriver(sampling)
        self._inbox = Inbox(
            self,
            self._deriver.sources,
            lambda reading: self._publish(self._aligner.add(self._deriver.apply(reading))),
            lambda now: self._publish(self._aligner.advance(now)),
            sampling.dt,
        )
        self._store = Store(self, "buffer_path", "buffer.csv")
        stored = self._store.load(partial(read_samples, sampling)) or []
        for sample in stored:
            self._buffer.add(sample)
        # Numbers start from the wall clock in µs, so no restart can use one twice.
        first = time.time_ns() // 1000
        if stored and first <= stored[-1].number:  # that clock has gone back
            first = stored[-1].number + 2**32 + first % 2**36
        self._aligner = Aligner(sampling, first, live=True)
        self._count = self._saved_count = 0
        self._before: tuple[float, dict[str, int]] = (time.monotonic(), {})

        self._signals = signals_to_message(sampling)
        self.create_publisher(msg.Signals, "dknd/signals", LATCHED).publish(self._signals)
        self._samples = self.create_publisher(msg.Sample, "dknd/samples", SAMPLES)
        self.create_subscription(
            msg.LearnerStatus, "dknd/status", lambda s: self._aligner.doubt(s.degraded), LATCHED
        )
        self.create_service(GetSamples, "dknd/get_samples", self._on_get_samples)
        self.create_service(Trigger, "dknd/save_buffer", self._on_save)
        self.every(0.1, self._inbox.discover)
        self.every(min(max(sampling.dt / 5, 0.002), 0.05), self._inbox.drain)
        self.every(SAVE_PERIOD, self._save_soon)
        self.log.info(
            f"sampling every {sampling.dt:g} s; {len(stored)} samples in {self._store.path}"
        )

    def _publish(self, samples: list[Sample]) -> None:
        for sample in samples:
            self._samples.publish(sample_to_message(sample))
            self._buffer.add(sample)
            self._count += 1

    def _on_get_samples(
        self, request: GetSamples.Request, reply: GetSamples.Response
    ) -> GetSamples.Response:
        page = list(islice(self._buffer.since(request.first), PAGE + 1))
        reply.signals, reply.more = self._signals, len(page) > PAGE
        reply.samples = [sample_to_message(sample) for sample in page[:PAGE]]
        return reply

    def _on_save(self, _request: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        self._store.wait()
        reply.success = self._store.save(self._snapshot())
        reply.message = self._store.problem or str(self._store.path)
        return reply

    def _snapshot(self) -> Callable[[Path], None]:
        samples, self._saved_count = list(self._buffer), self._count
        return lambda path: write_buffer(path, self._sampling, samples)

    def _save_soon(self) -> None:
        if self._count != self._saved_count:
            self._store.save_soon(self._snapshot())

    def health(self) -> Health:
        topics, now = self._inbox.topics, time.monotonic()
        counts = {"samples": self._count, **{topic.name: topic.count for topic in topics}}
        (then, before), self._before = self._before, (now, counts)
        rates = {
            name: (count - before.get(name, 0)) / (now - then) for name, count in counts.items()
        }
        problems = self._store.problems | self._aligner.problems
        waiting = self._deriver.causes(self._aligner.waiting_for)
        for topic in topics:
            measures = topic.channels[0] < len(self._sampling.states)
            silent = measures and now - topic.heard > max(2, 5 * self._sampling.dt)
            absent = not topic.count and not self.count_publishers(topic.name)
            if silent or absent or waiting.intersection(topic.channels):
                problems[topic.name] = f"waiting for {topic.name}: {self._inbox.explain(topic)}"
        values: dict[str, object] = {f"{name} rate [Hz]": rate for name, rate in rates.items()}
        values |= {f"{topic.name} messages": topic.count for topic in topics}
        values["buffer fill"] = f"{len(self._buffer)} of {self._buffer.capacity}"
        values |= {f"dropped: {cause}": count for cause, count in self._aligner.dropped.items()}
        if self._inbox.undated:
            values["dropped: messages that waited with no receive time"] = self._inbox.undated
        return Health("sampling", problems, values)

    def close(self) -> None:
        self._save_soon()
        self._store.wait()


def main() -> None:
    run(Recorder)


if __name__ == "__main__":
    main()
