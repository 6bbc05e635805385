"""Write a simulated boat's run as autopilots log it, with their own names, units and frames."""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np
from pymavlink import DFReader
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pyulog import ULog

from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather

STEP = 200_000  # µs
BOOT = 40_000_000  # µs from power-up to the first row
IDLE = 25  # rows before arming, and after disarming
ARDUPILOT = {
    "SERVO1_FUNCTION": 74,
    "SERVO1_MIN": 1100,
    "SERVO1_TRIM": 1510,
    "SERVO1_MAX": 1900,
    "SERVO3_FUNCTION": 73,
    "SERVO3_MIN": 1100,
    "SERVO3_TRIM": 1510,
    "SERVO3_MAX": 1900,
    "SERVO3_REVERSED": 1,
    "SERVO2_FUNCTION": 7,  # a camera's tilt, which moves too
}
PX4 = {"PWM_MAIN_FUNC3": 101, "PWM_MAIN_FUNC1": 102, "PWM_MAIN_FUNC2": 421, "CA_R_REV": 3}


class Row(NamedTuple):
    """In the autopilot's frame: north, east, and turning to starboard."""

    time: int  # µs
    armed: bool
    north: float
    east: float
    heading: float
    vn: float
    ve: float
    yaw_rate: float
    left: float
    right: float

    @property
    def fix(self):
        """Degrees, near 45° north."""
        return 45.02 + self.north / 111132.2, 7.03 + self.east / 78819.4

    @property
    def pulses(self):
        """ArduPilot's first three outputs."""
        right, left = (round(1510 + u * (390 if u > 0 else 410)) for u in (self.right, -self.left))
        return (right, 1400 + self.time // STEP % 200, left) if self.armed else (0, 0, 0)


@cache
def run(steps=300, seed=0):
    """States (surge, sway, yaw rate, north, east, heading) and commands, as the logs hold them."""
    policy = RandomSteps([-0.6, -0.6], [1, 1], range(4, 25), seed)
    states, commands, _ = drive(Catamaran(seed, Weather.outdoors(seed)), policy, steps, STEP / 1e6)
    return states * [1, -1, -1, 1, -1, -1], commands


def rows(steps=300, seed=0):
    """The run, between two spells in which the boat is disarmed and being carried."""
    states, commands = run(steps, seed)
    for k in range(-IDLE, steps + IDLE):
        armed, near = 0 <= k < steps, min(abs(k), 2 * (steps - 1) - k)
        surge, sway, yaw_rate, north, east, heading = states[near]
        velocity = complex(surge, sway) * np.exp(1j * heading)
        motion = north, east, heading, velocity.real, velocity.imag, yaw_rate
        yield Row(BOOT + k * STEP, armed, *map(float, (*motion, *commands[near] * armed)))


_KINDS = {
    "FMT": ("BBnNZ", "Type,Length,Name,Format,Columns"),
    "FMTU": ("QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
    "PARM": ("QNff", "TimeUS,Name,Value,Default"),
    "ARM": ("QBIBB", "TimeUS,ArmState,ArmChecks,Forced,Method"),
    "XKF1": ("QBccCfffffffccce", "TimeUS,C,Roll,Pitch,Yaw,VN,VE,VD,dPD,PN,PE,PD,GX,GY,GZ,OH"),
    "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "ATT": ("QccccCC", "TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw"),
    "POS": ("QLLfff", "TimeUS,Lat,Lng,Alt,RelHomeAlt,RelOriginAlt"),
    "RCOU": ("QHHHH", "TimeUS,C1,C2,C3,C4"),
}


def _dataflash(rows, without):
    """Yield each message's format and values."""
    forms = {}
    for number, (name, (chars, columns)) in enumerate(_KINDS.items(), 128):
        forms[name] = form = DFReader.DFFormat(number, name, 0, chars, columns)
        form.len = struct.calcsize(form.msg_struct) + 3
        yield forms["FMT"], [number, form.len, name, chars, columns]
    messages = [("FMTU", 1, forms[name].type, "s#", "F-") for name in ("XKF1", "IMU")]
    messages += [("PARM", 1, name, value, 0) for name, value in ARDUPILOT.items()]
    armed = False
    for row in rows:
        t, yaw = row.time, np.degrees(row.heading) % 360
        messages += [("ARM", t, int(row.armed), 0, 0, 0)] * (row.armed != armed)
        armed = row.armed
        for core in (0, 1):  # the second filter and gyro are off
            moves = row.vn, row.ve, 0, 0, row.north + 5 * core, row.east, 0
            messages.append(("XKF1", t, core, 0, 0, yaw, *moves, 0, 0, 0, 0))
            messages.append(("IMU", t, core, 0, 0, row.yaw_rate + core, 0, 0, -9.8))
        messages += [("ATT", t, 0, 0, 0, 0, 0, yaw), ("POS", t, *row.fix, 0, 0, 0)]
        messages.append(("RCOU", t, *row.pulses, 0))
    yield from ((forms[name], values) for name, *values in messages if name not in without)


def write_bin(path, rows, without=()):
    with path.open("wb") as file:
        for form, values in _dataflash(rows, without):
            stored = [round(v / unit) if unit else v for v, unit in zip(values, form.msg_mults)]
            file.write(DFReader.DFMessage(form, stored, True, None).get_msgbuf())
    return path


def write_log(path, rows, without=()):
    lines = (
        ", ".join(map(str, [form.name, *values])) for form, values in _dataflash(rows, without)
    )
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())
    return path


def write_tlog(path, rows, without=()):
    """Received in bursts, among a ground station's and a camera's heartbeats."""
    boat, camera, station = (mavlink.MAVLink(None, *ids) for ids in ((1, 1), (1, 100), (255, 190)))
    sent = [(station, station.heartbeat_encode(6, 8, 192, 0, 4))]
    sent += [(boat, boat.param_value_encode(k.encode(), v, 4, 9, 0)) for k, v in ARDUPILOT.items()]
    with path.open("wb") as file:
        for k, row in enumerate(rows):
            ms, heading = row.time // 1000, round(np.degrees(row.heading) % 360 * 100)
            fix = [round(1e7 * degrees) for degrees in row.fix]
            speeds = round(100 * row.vn), round(100 * row.ve), 0
            messages = [
                boat.attitude_encode(ms, 0, 0, row.heading, 0, 0, row.yaw_rate),
                boat.heartbeat_encode(11, 3, 128 * row.armed, 0, 4),
                boat.local_position_ned_encode(ms, row.north, row.east, 0, row.vn, row.ve, 0),
                boat.global_position_int_encode(ms, *fix, 0, 0, *speeds, heading),
                boat.servo_output_raw_encode(row.time % 2**32, 0, *row.pulses, *[0] * 5),
            ]
            sent += [(boat, message) for message in messages if message.get_type() not in without]
            sent.append((camera, camera.heartbeat_encode(30, 8, 0, 0, 4)))
            for sender, message in sent:
                received = 1_700_000_000_000_000 + k // 5 * 5 * STEP + k % 5 * 900
                file.write(struct.pack(">Q", received) + message.pack(sender))
            sent = []
    return path


_TOPICS = {
    "actuator_armed": ("bool armed;", "?"),
    "actuator_motors": ("float[3] control;", "3f"),
    "actuator_outputs": ("uint32_t noutputs;float[3] output;", "I3f"),
    "vehicle_angular_velocity": ("float[3] xyz;", "3f"),
    "vehicle_attitude": ("float[4] q;", "4f"),
    "vehicle_local_position": ("float x;float y;float vx;float vy;float heading;", "5f"),
}


def write_ulg(path, rows, without=()):
    """pyulog can only write what it has read, so it is given a draft."""

    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [ULog.HEADER_BYTES + struct.pack("<BQ", 1, 0), record("B", bytes(40))]
    for name, (fields, _) in _TOPICS.items():
        parts.append(record("F", f"{name}:uint64_t timestamp;{fields}".encode()))
    for name, value in PX4.items():
        key = f"int32_t {name}".encode()
        parts.append(record("P", bytes([len(key)]) + key + struct.pack("<i", value)))
    parts += [record("A", struct.pack("<BH", 0, i) + n.encode()) for i, n in enumerate(_TOPICS)]
    for row in rows:
        values = [
            [row.armed],
            [row.left, row.right, np.nan] if row.armed else [np.nan] * 3,
            [3, 1500 + 500 * row.right, row.pulses[1], 1500 + 500 * row.left],
            [0, 0, row.yaw_rate],
            [np.cos(row.heading / 2), 0, 0, np.sin(row.heading / 2)],
            [row.north, row.east, row.vn, row.ve, row.heading],
        ]
        for i, (name, (_, codes)) in enumerate(_TOPICS.items()):
            body = struct.pack(f"<HQ{codes}", i, row.time, *values[i])
            parts += [record("D", body)] * (name not in without)
    path.write_bytes(b"".join(parts))
    ULog(str(path)).write_ulog(str(path))
    return path


WRITERS = {"BIN": write_bin, "log": write_log, "tlog": write_tlog, "ulg": write_ulg}
