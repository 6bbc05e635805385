"""Put a bag's readings in the order of their arrival without mixing two runs of a clock."""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterable, Iterator

from dknd_ros.data.readings import SECOND, Reading

_SLACK = SECOND // 4  # a topic that steps back by more than this has had its clock reset


def in_order(written: Iterable[tuple[str, Reading]], topics: Collection[str]) -> Iterator[Reading]:
    """Sort (topic, reading) pairs by arrival, holding each only until all topics have passed it.

    Recorders write topics slightly out of turn, and converters one after another. A plain sort
    would mend both, but would also shuffle together the runs before and after a simulator reset.
    """
    waiting: list[tuple[int, int, Reading]] = []
    newest: dict[str, int] = {}
    for number, (topic, reading) in enumerate(written):
        if reading.arrival < newest.get(topic, reading.arrival) - _SLACK:
            yield from (entry[2] for entry in sorted(waiting))
            waiting.clear()
            newest.clear()
        newest[topic] = max(reading.arrival, newest.get(topic, reading.arrival))
        heapq.heappush(waiting, (reading.arrival, number, reading))
        if len(newest) == len(topics):
            passed = min(newest.values()) - _SLACK
            while waiting[0][0] < passed:
                yield heapq.heappop(waiting)[2]
    yield from (entry[2] for entry in sorted(waiting))
