"""Choose the pose and the commands in an autopilot's log. Its frame is north, east and down."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Signal
from dknd_ros.logs.autopilot.messages import ARMED, AutopilotLog
from dknd_ros.logs.log import Choice
from dknd_ros.logs.streams import StreamLog

# ArduPilot's SERVOn_FUNCTION, in the order in which the commands are listed.
_DRIVING = (
    *(70, 73, 74),  # throttle; left; right
    *(*range(33, 41), *range(82, 86)),  # motors 1 to 12
    *(26, 21, 4, 19),  # ground steering; rudder; aileron; elevator
    *(*range(77, 81), 24, 25),  # elevons; V-tail; flaperons
    *(41, 75, 76, 45, 46, 47),  # the motors' tilt
    *(89, 128, 137),  # main sail; wing sail; mast rotation
)
_USUAL = (1100, 1500, 1900)  # µs: the MIN, TRIM and MAX of an output whose own are not logged
_PORTS = 32
_STRAY = 10  # values


class Motion(NamedTuple):
    """Where a log may tell how the robot moves. In each list the best comes first."""

    positions: Sequence[tuple[str, str]]  # m north and east
    headings: Sequence[str]  # rad from north towards east
    velocities: Sequence[tuple[str, str, str]]  # m/s north and east, and the heading then
    yaw_rates: Sequence[str]  # rad/s


class Pwm(NamedTuple):
    port: int  # from 1
    limits: tuple[float, ...]  # µs: MIN, TRIM and MAX
    reverse: bool

    def signal(self, source: str) -> str:
        limits = ", ".join(f"{limit:g}" for limit in self.limits)
        return f"pwm({source}, {limits}){'*-1' * self.reverse}"


def fix(latitude: str, longitude: str) -> tuple[str, str]:
    return f"north({latitude}, {longitude})", f"east({latitude}, {longitude})"


def choose(
    log: StreamLog, motion: Motion, commands: list[str], live: Sequence[Pwm], enable: str = ARMED
) -> Choice:
    """live: the same commands as MAVROS gives them, if it does."""

    def first(options: Sequence[Any]) -> Any:
        for option in options:
            signals = map(Signal.parse, [option] if isinstance(option, str) else option)
            if log.varies(*(part.source for one in signals for part in one.arguments or [one])):
                return option
        return None

    position, heading, velocity, yaw_rate = map(first, motion)
    if not position or not heading:
        raise DataError(f"it has no {'heading' if position else 'position'} that changes")
    if not commands:
        raise DataError("none of its outputs to motors or steering ever changes")
    settings: dict[str, Any] = {"pose": [*position, heading]}
    if velocity and yaw_rate:
        arguments = ", ".join(velocity)
        settings["twist"] = [f"surge({arguments})", f"sway({arguments})", yaw_rate]
    settings["commands"] = commands
    if len(armed := log.values(enable)):
        if not armed.any():
            raise DataError("it was never armed")
        settings["enable"] = enable
    mavros = {
        "odometry": "/mavros/local_position/odom",
        "commands": [pwm.signal(f"/mavros/rc/out:channels[{pwm.port - 1}]") for pwm in live],
        "enable": "/mavros/state:armed",
    }
    return Choice(settings, mavros if live else None)


def pwm_outputs(log: AutopilotLog, sources: Mapping[int, str]) -> list[Pwm]:
    """The ports that drive the robot. sources: each port's signal."""
    assigned = _ardupilot(log.parameters) or px4_outputs(log.parameters, "MAIN")
    moving = [port for port, source in sources.items() if log.varies(source)]
    # A port that is off reads 0, but for a damaged message.
    others = [port for port in moving if np.count_nonzero(log.values(sources[port])) > _STRAY]
    others = [port for port in others if port not in [pwm.port for pwm in assigned]]
    # Telemetry often holds only some of ArduPilot's parameters.
    known = [port for port in sources if f"SERVO{port}_FUNCTION" in log.parameters]
    unknown = [port for port in others if port not in known] if known or not assigned else []
    if unknown:
        names = ", ".join(sources[port] for port in unknown)
        log.note(f"No parameter in the log assigns {names}; what changes was taken as a command.")
    if known and (names := ", ".join(sources[port] for port in others if port in known)):
        log.note(f"Left out {names}: by the log's parameters, not a motor and not steering.")
    return [pwm for pwm in assigned if pwm.port in moving] + [
        Pwm(port, _USUAL, False) for port in unknown
    ]


def _ardupilot(parameters: Mapping[str, float]) -> list[Pwm]:
    found = []
    for function in _DRIVING:  # ports with the same function are one command
        ports = (
            n for n in range(1, _PORTS + 1) if parameters.get(f"SERVO{n}_FUNCTION") == function
        )
        if port := next(ports, None):
            names = (f"SERVO{port}_{name}" for name in ("MIN", "TRIM", "MAX"))
            limits = [parameters.get(name, usual) for name, usual in zip(names, _USUAL)]
            reverse = bool(parameters.get(f"SERVO{port}_REVERSED"))
            found.append(Pwm(port, _ordered(*limits), reverse))
    return found


def px4_outputs(parameters: Mapping[str, float], bank: str) -> list[Pwm]:
    """The ports of PWM_MAIN or PWM_AUX that have a motor (101 to 112) or a servo (201 to 208)."""
    found = []
    for function in (*range(101, 113), *range(201, 209)):
        ports = (n for n in range(1, 17) if parameters.get(f"PWM_{bank}_FUNC{n}") == function)
        if port := next(ports, None):
            low = parameters.get(f"PWM_{bank}_MIN{port}", 1000)
            high = parameters.get(f"PWM_{bank}_MAX{port}", 2000)
            reverse = bool(int(parameters.get(f"PWM_{bank}_REV", 0)) >> (port - 1) & 1)
            one_way = (
                function < 200 and not int(parameters.get("CA_R_REV", -1)) >> (function - 101) & 1
            )
            rest = (high if reverse else low) if one_way else (low + high) / 2
            found.append(Pwm(port, _ordered(low, rest, high), reverse))
    return found


def _ordered(low: float, trim: float, high: float) -> tuple[float, ...]:
    return (low, min(max(trim, low), high), high) if 0 <= low < high else _USUAL
