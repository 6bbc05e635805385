"""ArduPilot's own log, `.BIN`, and its text form, `.log`.

pymavlink finds the formats and where each message lies. Decoding a kind's messages at once from
those places is a hundred times faster than asking it for one after another.
"""

from __future__ import annotations

import math
import os
from abc import abstractmethod
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from dknd_ros.logs.autopilot.choice import Motion, choose, fix, pwm_outputs
from dknd_ros.logs.autopilot.messages import AutopilotLog, Messages, by_instance
from dknd_ros.logs.log import Choice, Options, library

_CLOCKS = {"TimeUS": 1000, "TimeMS": 1_000_000, "T": 1_000_000}  # ns
_DESCRIPTIONS = ("FMT", "FMTU", "UNIT", "MULT", "PARM", "FILE")
_TEXTS = "anNZ"  # the format characters of texts and arrays
_INSTANCES = ("I", "C", "Instance")  # what follows the time, for a log that does not mark them
_ARMING_EVENTS = {10: 1, 11: 0}  # EV.Id
_FILTERS = ("XKF1", "NKF1", "EKF1")
_MOTION = Motion(
    [
        *((f"{ekf}.PN", f"{ekf}.PE") for ekf in _FILTERS),
        *(fix(f"{kind}.Lat", f"{kind}.Lng") for kind in ("POS", "AHR2", "GPS")),
    ],
    [f"{kind}.Yaw*deg" for kind in (*_FILTERS, "ATT", "AHR2")],
    [(f"{ekf}.VN", f"{ekf}.VE", f"{ekf}.Yaw*deg") for ekf in _FILTERS],
    ["IMU.GyrZ", "RATE.Y*deg", "STER.TurnRate*deg"],
)
_OUTPUTS = {n: "RCOU" if n < 15 else "RCO2" if n < 19 else "RCO3" for n in range(1, 33)}


class _DataFlash(AutopilotLog):
    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        self._library = library("pymavlink.DFReader", path)
        with self.opening("an ArduPilot log") as file, _silenced():
            self._reader = reader = self._index(str(file))
            reader.filehandle.close()  # its map stays
            forms = {form.name: form for form in reader.formats.values()}
            for name, form in forms.items():
                if _clock(form) and name not in _DESCRIPTIONS and len(self._places(form)):
                    self.offer(name, partial(self._messages, form))
            if "PARM" in forms:
                columns = self._columns(forms["PARM"])
                self.parameters = dict(zip(columns["Name"], columns["Value"].tolist()))
            self._find_arming()

    def choice(self) -> Choice:
        word = next((word for word in ("Ch", "Chan") if self.find(f"RCOU.{word}1")), "C")  # of old
        sources = {port: f"{kind}.{word}{port}" for port, kind in _OUTPUTS.items()}
        outputs = pwm_outputs(self, sources)
        return choose(self, _MOTION, [pwm.signal(sources[pwm.port]) for pwm in outputs], outputs)

    @abstractmethod
    def _index(self, file: str) -> Any:
        """Give pymavlink's reader."""

    @abstractmethod
    def _places(self, form: Any) -> list[int]:
        """Give the offsets of a kind's messages."""

    @abstractmethod
    def _columns(self, form: Any) -> dict[str, Any]:
        """Give each field of a kind's whole messages: an array in its unit, or a list of texts."""

    def _messages(self, form: Any) -> dict[int, Messages]:
        fields = {k: v for k, v in self._columns(form).items() if isinstance(v, np.ndarray)}
        clock = _clock(form)
        if clock not in fields:
            return {}
        stamps = fields.pop(clock).astype(float)
        sound = (stamps >= 0) & (stamps < 1e13)
        if not sound.all():
            fields = {name: values[sound] for name, values in fields.items()}
        second = form.columns[1] if form.format[1:2] == "B" and len(form.columns) > 1 else ""
        key = form.instance_field or (second if second in _INSTANCES else "")
        return by_instance(stamps[sound].astype(np.int64) * _CLOCKS[clock], fields, key)

    def _find_arming(self) -> None:
        """Logging usually starts on arming, so that a log may only tell when that ended."""
        changes: list[tuple[int, float]] = []
        if found := self.find("ARM.ArmState"):
            changes += zip(*found)
        if found := self.find("EV.Id"):
            changes += [(t, _ARMING_EVENTS[i]) for t, i in zip(*found) if i in _ARMING_EVENTS]
        changes.sort()
        times, armed = zip((0, 1 - changes[0][1] if changes else 1), *changes)
        self.offer_armed(np.array(times, np.int64), np.array(armed, float))


class BinaryLog(_DataFlash):
    def _index(self, file: str) -> Any:
        reader = _without_clock(self._library.DFReader_binary)(file)
        known = [form for form in reader.formats.values() if reader.offsets[form.type]]
        if sum(len(reader.offsets[form.type]) * form.len for form in known) != reader.data_len:
            self.note_damage()
        return reader

    def _places(self, form: Any) -> list[int]:
        return self._reader.offsets[form.type]

    def _columns(self, form: Any) -> dict[str, Any]:
        kinds = [self._library.FORMAT_TO_STRUCT[char] for char in form.msg_fmts]
        record = np.dtype(
            [("", f"S{code[:-1]}" if code[-1] == "s" else f"<{code}") for code, _, _ in kinds]
        )
        data = np.frombuffer(self._reader.data_map, np.uint8)
        starts = np.array(self._places(form), np.int64) + 3
        starts = starts[starts + record.itemsize <= len(data)]
        rows = np.lib.stride_tricks.sliding_window_view(data, record.itemsize)[starts]
        records = rows.view(record)[:, 0]
        columns: dict[str, Any] = {}
        for name, key, (_, factor, kind) in zip(form.columns, record.names or (), kinds):
            if kind is str:
                texts = records[key].tolist() if form.name == "PARM" else []
                columns[name] = [text.partition(b"\0")[0].decode("latin-1") for text in texts]
            else:
                columns[name] = records[key] / round(1 / factor) if factor else records[key]
        return columns


class TextLog(_DataFlash):
    def _index(self, file: str) -> Any:
        with NamedTemporaryFile() as copy:
            if not (data := Path(file).read_bytes()).isascii():  # at which pymavlink would stop
                copy.write(data.removeprefix(BOM_UTF8).decode("latin-1").encode("ascii", "replace"))
                copy.flush()
                file = copy.name
            reader = _without_clock(self._library.DFReader_text)(file)
        if reader.data_map[-1:] != b"\n":
            self.note_damage()
        return reader

    def _places(self, form: Any) -> list[int]:
        return self._reader.offsets.get(form.name, [])

    def _columns(self, form: Any) -> dict[str, Any]:
        data, rows = self._reader.data_map, []
        for start in self._places(form):
            name, *cells = data[start : max(start, data.find(b"\n", start))].split(b",")
            if len(cells) >= len(form.columns) and name.decode("latin-1") == form.name:
                rows.append(cells)
        columns: dict[str, Any] = {}
        for place, (name, char) in enumerate(zip(form.columns, form.format)):
            if char in _TEXTS:
                columns[name] = [row[place].decode("latin-1").strip() for row in rows]
            else:
                columns[name] = np.array([_number(row[place]) for row in rows])
        return columns


def _clock(form: Any) -> str:
    """The field that has the time since boot. Old GPS messages end with it."""
    if form.name == "GPS" and form.columns[-1:] == ["T"]:
        return "T"
    return form.columns[0] if form.columns[:1] in (["TimeUS"], ["TimeMS"]) else ""


def _number(cell: bytes) -> float:
    try:
        return float(cell)
    except ValueError:  # such as a flight mode's name
        return math.nan


def _without_clock(reader: type) -> type:
    """Spare the search for the date, which goes through the whole of a log that has no GPS."""
    return type(reader.__name__, (reader,), {"init_clock": lambda _: None})


@contextmanager
def _silenced() -> Iterator[None]:
    """pymavlink's compiled indexer writes a line to standard error for each damaged byte."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
