"""What a signal can compute from the numbers that sensors and autopilots give."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from dknd_ros.data.readings import DataError

NO_OUTPUT = (0.0, 65535.0)  # MAVLink's PWM values for "no pulse" and "unused"
# Degrees. The default origin is the first fix rounded to this, so that a restart or another log
# of the same site finds the same one, while the map's north stays within 0.001 rad of the true one.
ORIGIN_GRID = 0.1
_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84; m

Formula = Callable[..., float]  # gives NaN where there is no value


def euler(angle: str, x: float, y: float, z: float, w: float) -> float:
    """The "roll", "pitch" or "yaw" (rad) of a quaternion of any length; NaN if that is zero."""
    norm = x * x + y * y + z * z + w * w
    if not 1e-12 < norm < math.inf:
        return math.nan
    if angle == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if angle == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / norm)))


class _Map:
    """Metres east (axis 0) or north (1), on the plane that touches the Earth at an origin."""

    def __init__(self, axis: int, *origin: float) -> None:
        if origin and not _on_earth(*origin):
            raise DataError("its origin must be a latitude and a longitude, in degrees")
        self._axis, self._origin = axis, origin

    def __call__(self, latitude: float, longitude: float) -> float:
        if not _on_earth(latitude, longitude) or latitude == longitude == 0:  # no fix yet
            return math.nan
        if not self._origin:
            self._origin = tuple(
                round(a / ORIGIN_GRID) * ORIGIN_GRID for a in (latitude, longitude)
            )
        home, turn = math.radians(self._origin[0]), math.radians(longitude - self._origin[1])
        out, up = _meridian(math.radians(latitude))
        if self._axis == 0:
            return out * math.sin(turn)
        home_out, home_up = _meridian(home)
        return (up - home_up) * math.cos(home) - (out * math.cos(turn) - home_out) * math.sin(home)


def _on_earth(latitude: float, longitude: float) -> bool:
    return abs(latitude) <= 90 and -180 <= longitude <= 360


def _meridian(latitude: float) -> tuple[float, float]:
    """Metres from the Earth's axis and from the equator's plane, at a latitude (rad)."""
    sine = math.sin(latitude)
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    return normal * math.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * sine


def _surge(along_x: float, along_y: float, heading: float) -> float:
    return along_x * math.cos(heading) + along_y * math.sin(heading)


def _sway(along_x: float, along_y: float, heading: float) -> float:
    return along_y * math.cos(heading) - along_x * math.sin(heading)


def _pwm(low: float, trim: float, high: float) -> Formula:
    """-1 at `low`, 0 at `trim` and 1 at `high` (µs). A trim at one end leaves one direction."""
    if not low <= trim <= high or low == high:
        raise DataError("MIN, TRIM and MAX must rise in that order")
    below, above = trim - low or high - trim, high - trim or trim - low
    return lambda width: (width - trim) / (above if width > trim else below)


class Function(NamedTuple):
    signals: str  # the names of the arguments that are read from a topic or a log
    constants: tuple[str, ...]  # each way to give the numbers that follow them
    make: Callable[..., Formula]  # from those numbers, the formula of the signals' values

    @property
    def arity(self) -> int:
        return len(self.signals.split())


def _angle(name: str) -> Function:
    return Function("X Y Z W", ("",), lambda: lambda *parts: euler(name, *parts))


_ORIGIN = ("", "ORIGIN_LATITUDE ORIGIN_LONGITUDE")
# Each takes two arguments or more, which tells it from a column's name such as `yaw(rad)`.
FUNCTIONS = {
    "east": Function("LATITUDE LONGITUDE", _ORIGIN, lambda *origin: _Map(0, *origin)),
    "north": Function("LATITUDE LONGITUDE", _ORIGIN, lambda *origin: _Map(1, *origin)),
    **{name: _angle(name) for name in ("roll", "pitch", "yaw")},
    "surge": Function("VX VY HEADING", ("",), lambda: _surge),
    "sway": Function("VX VY HEADING", ("",), lambda: _sway),
    "pwm": Function("OUTPUT", ("MIN TRIM MAX",), _pwm),
}
