"""A ROS 1 or ROS 2 bag as a log."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dknd_ros.data.fields import numeric_fields, picker, split_signal, stamp_of
from dknd_ros.data.readings import DataError, Reading, nearest
from dknd_ros.logs.bag.choice import choose
from dknd_ros.logs.bag.decoding import decoder
from dknd_ros.logs.bag.files import bag_files, file_records
from dknd_ros.logs.bag.ordering import in_order
from dknd_ros.logs.bag.records import Damaged, Record, Topic, Wanted
from dknd_ros.logs.log import Choice, Log, Options, counted
from dknd_ros.logs.trace import Trace

# Types that are large, or describe ROS itself. They are not listed, but can still be chosen.
_UNLISTED_TYPES = {
    *("Image", "CompressedImage", "DisparityImage", "CameraInfo", "Packet", "FFMPEGPacket"),
    *("PointCloud", "PointCloud2", "LaserScan", "MultiEchoLaserScan", "VelodyneScan"),
    *("OccupancyGrid", "OccupancyGridUpdate", "Costmap", "GridMap", "Octomap", "Path"),
    *("Marker", "MarkerArray", "PoseArray", "ParticleCloud", "DiagnosticArray"),
    *("Log", "ParameterEvent", "Clock", "WriteSplitEvent", "TransitionEvent", "String"),
}
_LARGEST_LISTED = 1 << 15  # bytes in a message
_FIRST_SAMPLES = 50  # publishers that share a topic may each send other joints or frames
_SAMPLE_EVERY = 97  # a prime, so that it does not keep meeting the same publisher


class BagLog(Log):
    """Signals are `TOPIC:FIELD`. Only the topics that are asked for are decoded."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        self._files = bag_files(path)
        self._folder = self._files[0].parent
        self._decoders: dict[Topic, Callable[[bytes], Any]] = {}
        if len(self._files) > 1:
            first, *_, last = self._files
            self.note(f"Read {len(self._files)} files as one bag, {first.name} to {last.name}.")

    def signals(self) -> list[str]:
        """List the fields that a sample of each topic's messages holds."""
        seen: Counter[Topic] = Counter()
        skipped: set[Topic] = set()
        found: dict[Topic, dict[str, Any]] = {}

        def wanted(topic: Topic) -> bool:
            seen[topic] += 1
            if topic in skipped or topic.type.rpartition("/")[2] in _UNLISTED_TYPES:
                return False
            return seen[topic] <= _FIRST_SAMPLES or seen[topic] % _SAMPLE_EVERY == 0

        for topic, _, data in self._records(wanted):
            if len(data) > _LARGEST_LISTED:
                skipped.add(topic)
                continue
            try:
                message = self._decode(topic, data)
            except DataError as error:
                self.note(f"Left out {topic.name}. {error}")
                skipped.add(topic)
                continue
            fields = found.setdefault(topic, {})
            for field in numeric_fields(message):
                if field not in fields and not math.isnan(picker(field)(message)):
                    fields[field] = None
        if not seen:
            raise self._empty()
        unlisted = sorted({topic.name for topic in seen if not found.get(topic)})
        if unlisted:
            self.note(f"No signals are listed for {', '.join(unlisted)}.")
        topics = sorted(found)
        return list(dict.fromkeys(f"{one.name}:{field}" for one in topics for field in found[one]))

    def read(self, signals: Sequence[str]) -> Iterator[Reading]:
        """Yield one reading for each message of a chosen topic; `arrival` is the bag's time."""
        picks = self._picks(signals)
        return in_order(self._readings(picks), picks)

    def traces(self, signals: Sequence[str]) -> list[Trace]:
        # Not in order, for which a topic that falls silent would hold back all the others.
        written = (reading for _, reading in self._readings(self._picks(signals)))
        return self._collected(signals, written)

    def choice(self) -> Choice:
        types: dict[str, str] = {}

        def listed(topic: Topic) -> bool:
            types[topic.name] = topic.type.rpartition("/")[2]
            return False

        for _ in self._records(listed):
            pass
        return choose(types, self.traces)

    def _picks(self, signals: Sequence[str]) -> dict[str, _Picks]:
        picks: dict[str, _Picks] = {}
        for channel, signal in enumerate(signals):
            topic, field = split_signal(signal)
            picks.setdefault(topic.strip("/"), _Picks(topic)).add(channel, field)
        return picks

    def _readings(self, picks: dict[str, _Picks]) -> Iterator[tuple[str, Reading]]:
        names: set[str] = set()

        def wanted(topic: Topic) -> bool:
            names.add(topic.name)
            return topic.name.strip("/") in picks

        for topic, arrival, data in self._records(wanted):
            key = topic.name.strip("/")
            message = self._decode(topic, data)
            if message is None:
                picks[key].undecoded += 1
            else:
                yield key, picks[key].reading(arrival, message)
        if not names:
            raise self._empty()
        for one in picks.values():
            one.check(names)
            if one.undecoded:
                dropped = counted(one.undecoded, "message")
                self.note(f"Dropped {dropped} on {one.topic} that could not be decoded.")

    def _records(self, wanted: Wanted) -> Iterator[Record]:
        for file in self._files:
            try:
                yield from file_records(file, wanted)
            except Damaged:
                self.note(f"{file.name} is cut short or damaged; it was read as far as it goes.")
            except OSError as error:
                raise DataError(f"Cannot read {file}: {error.strerror or error}.") from error

    def _decode(self, topic: Topic, data: bytes) -> Any:
        if topic not in self._decoders:
            self._decoders[topic] = decoder(topic, self._folder)
            if not topic.definition:
                self.note("The bag lacks message definitions, so known ones were used.")
        return self._decoders[topic](data)

    def _empty(self) -> DataError:
        return DataError(" ".join([f"{self.path} holds no messages.", *self.notes]))


class _Picks:
    """The fields that were chosen from one topic, and what became of them."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.undecoded = 0
        self._decoded = 0
        self._channels: tuple[int, ...] = ()
        self._pickers: list[Callable[[Any], float]] = []
        self._unseen: dict[int, str] = {}  # the fields without a value so far, by position
        self._offered: set[str] = set()

    def add(self, channel: int, field: str) -> None:
        self._unseen[len(self._pickers)] = field
        self._channels += (channel,)
        self._pickers.append(picker(field))

    def reading(self, arrival: int, message: Any) -> Reading:
        try:
            values = [pick(message) for pick in self._pickers]
        except DataError as error:
            raise DataError(f"On {self.topic}, {error}") from None
        self._decoded += 1
        if self._unseen:
            self._unseen = {i: field for i, field in self._unseen.items() if math.isnan(values[i])}
            if self._unseen and self._decoded <= _FIRST_SAMPLES:
                self._offered.update(numeric_fields(message))
        return Reading(arrival, stamp_of(message), self._channels, values)

    def check(self, topics: set[str]) -> None:
        """Raise DataError unless every field has had a value."""
        if self.undecoded and not self._decoded:
            raise DataError(f"No message on {self.topic} matches the definition of its type.")
        if not self._decoded:
            raise DataError(
                f"The bag has no messages on {self.topic!r}. "
                f"Nearest topics: {nearest(self.topic, topics)}."
            )
        for field in self._unseen.values():
            raise DataError(
                f"No message on {self.topic} has a value for {field!r}. "
                f"Nearest: {nearest(field, self._offered - {field})}."
            )
