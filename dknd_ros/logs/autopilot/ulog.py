"""PX4's own log, `.ulg`."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.logs.autopilot.choice import Motion, choose, fix, pwm_outputs, px4_outputs
from dknd_ros.logs.autopilot.messages import AutopilotLog, Messages
from dknd_ros.logs.joined import JoinedLog
from dknd_ros.logs.log import Choice, Options, library

_ARMED_STATE = 2  # vehicle_status.arming_state
_LOCAL = "vehicle_local_position"
_HEADINGS = [f"{_LOCAL}.heading", f"{_LOCAL}.yaw", "vehicle_attitude.q.yaw"]
_MOTION = Motion(
    [
        (f"{_LOCAL}.x", f"{_LOCAL}.y"),
        fix("vehicle_global_position.lat", "vehicle_global_position.lon"),
    ],
    _HEADINGS,
    [(f"{_LOCAL}.vx", f"{_LOCAL}.vy", heading) for heading in _HEADINGS],
    ["vehicle_angular_velocity.xyz[2]", "vehicle_attitude.yawspeed", "sensor_combined.gyro_rad[2]"],
)
# By the number of an output's function: the same command before it became a pulse, from -1 to 1.
_FUNCTIONS = {101 + i: f"actuator_motors.control[{i}]" for i in range(12)}
_FUNCTIONS |= {201 + i: f"actuator_servos.control[{i}]" for i in range(8)}


class Px4Log(AutopilotLog):
    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        pyulog = library("pyulog", path)
        with self.opening("a PX4 log") as file, file.open("rb") as stream:
            log = pyulog.ULog(stream)
            topics: dict[str, list[Any]] = {}
            for topic in log.data_list:
                if "timestamp" in topic.data:
                    topics.setdefault(topic.name, []).append(topic)
            for name, instances in topics.items():
                self.offer(name, partial(_messages, instances))
        self.parameters = log.initial_parameters | {k: v for _, k, v in log.changed_parameters}
        if log.file_corruption:
            self.note_damage()
        if log.dropouts:
            lost = sum(dropout.duration for dropout in log.dropouts) / 1000
            self.note(f"The logger says that it dropped {lost:.3g} s of data.")
        if found := self.find("actuator_armed.armed"):
            times, armed = found
        elif found := self.find("vehicle_status.arming_state"):
            times, armed = found[0], found[1] == _ARMED_STATE
        if found:  # its first message may come a moment after the others
            self.offer_armed(np.r_[0, times], np.r_[armed[0], armed])

    def choice(self) -> Choice:
        assigned = {v for k, v in self.parameters.items() if re.search(r"_FUNC\d+$", k)}
        functions = sorted(assigned & _FUNCTIONS.keys()) or list(_FUNCTIONS)
        commands = [_FUNCTIONS[int(f)] for f in functions if self.varies(_FUNCTIONS[int(f)])]
        main, aux = (px4_outputs(self.parameters, bank) for bank in ("MAIN", "AUX"))
        live = [] if aux else main  # MAVROS gives the main outputs
        if len(commands) < len(main + aux) or not commands:
            commands = max(commands, self._pulses(bool(main), bool(aux)), key=len)
        return choose(self, _MOTION, commands, live)

    def _pulses(self, main: bool, aux: bool) -> list[str]:
        """The commands as PWM. The auxiliary outputs are the second instance, if there are two."""

        def sources(stem: str) -> dict[int, str]:
            return {n: f"{stem}.output[{n - 1}]" for n in range(1, 17)}

        first, commands = sources("actuator_outputs"), []
        if main or not aux:
            commands = [pwm.signal(first[pwm.port]) for pwm in pwm_outputs(self, first)]
        second = sources("actuator_outputs[1]")
        second = second if main or self.find(second[1]) else first
        outputs = px4_outputs(self.parameters, "AUX")
        return commands + [p.signal(second[p.port]) for p in outputs if self.varies(second[p.port])]


class Px4Tables(JoinedLog):
    """The files that `ulog2csv` makes, which have no parameters."""

    MARK = _LOCAL  # the table that tells them from others

    def choice(self) -> Choice:
        commands = list(filter(self.varies, _FUNCTIONS.values()))
        return choose(self, _MOTION, commands, (), "actuator_armed.armed")


def _messages(instances: list[Any]) -> dict[int, Messages]:
    found = {}
    for topic in instances:
        fields = {k: v for k, v in topic.data.items() if not re.search("timestamp|_padding", k)}
        found[topic.multi_id] = Messages(topic.data["timestamp"].astype(np.int64) * 1000, fields)
    return found
