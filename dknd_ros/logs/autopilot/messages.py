"""What autopilots' logs share: kinds of message, each with fields and times of its own."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from dknd_ros.data.readings import DataError, nearest
from dknd_ros.logs.bag.records import written_size
from dknd_ros.logs.log import Options, glanced
from dknd_ros.logs.quaternions import angle_of, angles_among
from dknd_ros.logs.streams import Stream, StreamLog

ARMED = "armed"  # the signal that is 1 while the motors may turn, in every autopilot's log
_UNWRITTEN = 256  # zeros at the end of a file that are a power loss's, and no message's


class Messages(NamedTuple):
    """All those of one kind, from one sensor."""

    times: np.ndarray  # (N,) int64 ns on the autopilot's clock
    fields: Mapping[str, np.ndarray]  # (N,) each


class AutopilotLog(StreamLog):
    """A signal is `KIND.FIELD`, and `KIND[N].FIELD` for the second and later sensors of a kind."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        self.parameters: dict[str, float] = {}
        self._loaders: dict[str, Callable[[], dict[int, Messages]]] = {}  # by kind, then instance
        self._loaded: dict[str, dict[int, Messages]] = {}

    def signals(self) -> list[str]:
        names = []
        for kind in sorted(self._loaders):
            for instance, messages in sorted(self._instances(kind).items()):
                stem = f"{kind}[{instance}]" if instance else kind
                fields = [*messages.fields, *angles_among(messages.fields)]
                names += [f"{stem}.{field}" if field else stem for field in fields]
        return names

    def streams(self, signals: Sequence[str]) -> list[Stream]:
        streams: dict[int, Stream] = {}
        for channel, signal in enumerate(signals):
            found = self.find(signal) or self.find(self._only_with_field(signal))
            if not found:
                close = nearest(signal, self.signals())
                raise DataError(f"{self.path.name} has no signal {signal!r}. Nearest: {close}.")
            times, values = found
            streams.setdefault(id(times), Stream(times, {})).columns[channel] = values
        return list(map(_in_order, streams.values()))

    def values(self, signal: str) -> np.ndarray:
        found = self.find(signal)  # which spares decoding everything for the nearest names
        return found[1][np.isfinite(found[1])] if found else np.empty(0)

    def find(self, signal: str) -> tuple[np.ndarray, np.ndarray] | None:
        """Give a signal's times and values, if the log has it."""
        parts = re.fullmatch(r"(\w+)(?:\[(\d+)\])?(?:[.:](.+))?", signal)
        messages = self._instances(parts[1]).get(int(parts[2] or 0)) if parts else None
        if not parts or not messages:
            return None
        field, fields = parts[3] or "", messages.fields
        values = fields[field] if field in fields else angle_of(field, fields, fields.__getitem__)
        with np.errstate(invalid="ignore"):  # autopilots log signalling NaNs
            return None if values is None else (messages.times, np.asarray(values, float))

    def offer(self, kind: str, load: Callable[[], dict[int, Messages]]) -> None:
        """Declare a kind of message, which is only decoded if it is asked for."""
        self._loaders[kind] = load

    def offer_armed(self, times: np.ndarray, armed: np.ndarray) -> None:
        self.offer(ARMED, lambda: {0: Messages(times, {"": armed})})

    @contextmanager
    def opening(self, form: str) -> Iterator[Path]:
        """Give the file, or a glance's worth of it, to a library that prints and raises at will."""
        with TemporaryDirectory() as folder:
            path, size, most = self.path, self.path.stat().st_size, self.options.glance
            with self.path.open("rb") as stream:
                if most and size > most:
                    self.note(glanced(most))
                elif size - (most := written_size(stream)) >= _UNWRITTEN:
                    self.note_damage()  # the zeros would complete the last message
                else:
                    most = None
                if most is not None:
                    stream.seek(0)
                    (path := Path(folder, "start")).write_bytes(stream.read(most))
            try:
                with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                    yield path
            except (DataError, OSError):
                raise
            except Exception as error:
                raise DataError(f"{self.path.name} cannot be read as {form}: {error}") from error
        if not self._loaders.keys() - {ARMED}:
            raise DataError(f"{self.path.name} holds no messages that can be read as {form}.")

    def note_damage(self) -> None:
        if not self.options.glance or glanced(self.options.glance) not in self.notes:
            self.note(f"{self.path.name} is cut short or damaged; it was read as far as it goes.")

    def _instances(self, kind: str) -> dict[int, Messages]:
        if kind not in self._loaded:
            self._loaded[kind] = self._loaders[kind]() if kind in self._loaders else {}
        return self._loaded[kind]

    def _only_with_field(self, field: str) -> str:
        owners = [name for name in self.signals() if name.partition(".")[2] == field]
        return owners[0] if len(owners) == 1 else ""


def by_instance(times: np.ndarray, fields: dict[str, np.ndarray], key: str) -> dict[int, Messages]:
    """Split messages by the field that numbers their sensor, if they have one."""
    if key not in fields:
        return {0: Messages(times, fields)} if len(times) else {}
    numbers = fields.pop(key)
    rows = {int(number): numbers == number for number in np.unique(numbers[np.isfinite(numbers)])}
    return {
        number: Messages(times[own], {name: values[own] for name, values in fields.items()})
        for number, own in rows.items()
    }


def _in_order(stream: Stream) -> Stream:
    if not (np.diff(stream.times) < 0).any():
        return stream
    order = np.argsort(stream.times, kind="stable")
    return Stream(stream.times[order], {key: one[order] for key, one in stream.columns.items()})
