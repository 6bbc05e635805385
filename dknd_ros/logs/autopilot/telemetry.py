"""A ground station's `.tlog`: MAVLink packets, each after the time at which it was received."""

from __future__ import annotations

import re
import struct
from array import array
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.logs.autopilot.choice import Motion, choose, fix, pwm_outputs
from dknd_ros.logs.autopilot.messages import AutopilotLog, Messages, by_instance
from dknd_ros.logs.log import Choice, Options, counted, library

_MARKER = re.compile(rb"[\xfd\xfe]")  # MAVLink 2 and 1
_NO_AUTOPILOT, _PX4, _ARMED_FLAG = 8, 12, 128  # in a HEARTBEAT
_CLOCKS = ("time_boot_ms", "time_usec")
_NEAR = 5_000_000  # µs within which a stamp is on the boot clock; a longer step back is a reboot
_WRAP = 2**32  # µs after which SERVO_OUTPUT_RAW's stamp starts again
_GLOBAL, _LOCAL = "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED"
_MOTION = Motion(
    [
        (f"{_LOCAL}.x", f"{_LOCAL}.y"),
        *(fix(f"{kind}.lat*1e-7", f"{kind}.lon*1e-7") for kind in (_GLOBAL, "GPS_RAW_INT")),
    ],
    ["ATTITUDE.yaw", f"{_GLOBAL}.hdg*cdeg"],
    [  # the heading in the same message is of the same moment
        (f"{_GLOBAL}.vx*0.01", f"{_GLOBAL}.vy*0.01", f"{_GLOBAL}.hdg*cdeg"),
        (f"{_LOCAL}.vx", f"{_LOCAL}.vy", "ATTITUDE.yaw"),
    ],
    ["ATTITUDE.yawspeed"],
)
_OUTPUTS = {n: f"SERVO_OUTPUT_RAW.servo{n}_raw" for n in range(1, 17)}


class TelemetryLog(AutopilotLog):
    """Only the autopilot's messages are read, and on its own clock."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        self._mavlink = library("pymavlink.dialects.v20.ardupilotmega", path)
        self._parser = self._mavlink.MAVLink(None)
        self._kinds: dict[str, tuple[array, array]] = {}  # each packet's time in µs, and its place
        with self.opening("a telemetry log") as file:
            self._data = file.read_bytes()
            self._scan(self._autopilot())
            if not self._kinds:
                self._scan_received()

    def choice(self) -> Choice:
        outputs = pwm_outputs(self, _OUTPUTS)
        return choose(self, _MOTION, [pwm.signal(_OUTPUTS[pwm.port]) for pwm in outputs], outputs)

    def _packets(self) -> Iterator[tuple[int, Any]]:
        """Yield each sound packet's place and message, going on after any damage."""
        at, known = 8, self._mavlink.mavlink_map
        while marker := _MARKER.search(self._data, at):
            place = marker.start()
            message, following = self._decode(place), place + self._size(place) + 8
            if message is not None and message.get_msgId() in known:
                yield place, message
            elif place != at or not _MARKER.match(self._data, following):
                self.note_damage()  # or else it is whole, and of another dialect
                following = place + 1
            at = following
        if at != len(self._data) + 8:
            self.note_damage()

    def _size(self, place: int) -> int:
        marker, length, flags = self._data[place : place + 3].ljust(3, b"\0")
        return length + (8 if marker == 0xFE else 12 + 13 * (flags & 1))  # 13: a signature

    def _decode(self, place: int) -> Any:
        try:
            return self._parser.decode(bytearray(self._data[place : place + self._size(place)]))
        except self._mavlink.MAVError:
            return None

    def _autopilot(self) -> tuple[int, int] | None:
        """The system and component of the first vehicle that is heard."""
        for _, message in self._packets():
            beat = message.get_type() == "HEARTBEAT" and message.autopilot != _NO_AUTOPILOT
            if message.get_type() == "ATTITUDE" or (beat and message.type != 6):  # 6: a station
                return message.get_srcSystem(), message.get_srcComponent()
        return None

    def _scan(self, autopilot: tuple[int, int] | None) -> None:
        now, shift, px4 = None, 0, False  # µs: the boot clock, and what earlier boots add to it
        armed, others = [], Counter[int]()
        for place, message in self._packets():
            kind, source = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
            if autopilot and source != autopilot:
                others[source[0]] += kind == "ATTITUDE" and source[0] != autopilot[0]
                continue
            time = now
            if boot := 1000 * getattr(message, "time_boot_ms", 0):
                if now is not None and boot < now - _NEAR and kind in ("ATTITUDE", _GLOBAL):
                    shift, now = shift + now + _NEAR, None
                    self.note("The autopilot restarted; what follows is another episode.")
                if now is None or boot > now - _NEAR:
                    time, now = boot, max(boot, now or 0)
            elif now is not None and (stamp := getattr(message, "time_usec", 0)):
                lead = (stamp - now + _WRAP // 2) % _WRAP - _WRAP // 2
                time = now + lead if abs(lead) < _NEAR and stamp < now + _NEAR else now
            if kind == "HEARTBEAT":
                px4 = message.autopilot == _PX4
                armed.append((shift + (time or 0), bool(message.base_mode & _ARMED_FLAG)))
            if kind == "PARAM_VALUE":
                value = message.param_value
                if px4 and message.param_type < 9:  # it sends an integer's bytes as a float's
                    (value,) = struct.unpack("<i", struct.pack("<f", value))
                self.parameters[message.param_id] = value
            elif time is not None:
                self._keep(kind, shift + time, place)
        if armed:
            stamps, flags = np.array(armed, np.int64).T
            self.offer_armed(1000 * stamps, flags)
        if autopilot and +others:
            self.note(f"Read system {autopilot[0]}, and left {counted(len(+others), 'other')} out.")

    def _scan_received(self) -> None:
        self.note("No message has the autopilot's clock, so the times of receipt were used.")
        for place, message in self._packets():
            received = int.from_bytes(self._data[place - 8 : place], "big")
            self._keep(message.get_type(), received % 2**52, place)

    def _keep(self, kind: str, time: int, place: int) -> None:
        if kind not in self._kinds:
            self._kinds[kind] = array("q"), array("q")
            self.offer(kind, partial(self._messages, kind))
        times, places = self._kinds[kind]
        times.append(time)
        places.append(place)

    def _messages(self, kind: str) -> dict[int, Messages]:
        times, places = self._kinds[kind]
        first = self._decode(places[0])
        names = [n for n in first.fieldnames if isinstance(getattr(first, n), (int, float))]
        names = [name for name in names if name not in _CLOCKS]
        rows = array("d")
        for message in map(self._decode, places):
            rows.extend(getattr(message, name) for name in names)
        fields = dict(zip(names, np.reshape(rows, (len(places), len(names))).T))
        if kind == _GLOBAL:
            fields["hdg"] = np.where(fields["hdg"] == 65535, np.nan, fields["hdg"])  # unknown
        return by_instance(1000 * np.asarray(times), fields, first.instance_field or "")
