"""Two small hulls in current, wind and waves, with imperfect actuators and sensors."""

from __future__ import annotations

import numpy as np

from dknd_ros.sim.plant import Plant
from dknd_ros.sim.weather import Weather, wander

AIR = 0.6  # kg/m³, half the density of air
DEAD_ZONE = 0.08  # throttle below which a motor does not turn
GPS_DRIFT = (0.1, 120.0)  # m and s: the standard deviation, and how long an error lasts
COMPASS_DRIFT = (0.01, 120.0)  # rad and s


class Vessel(Plant):
    """State: surge, sway (m/s) and yaw rate (rad/s) over ground, x, y (m), heading (rad), then
    two actuators. Commands run from -1 to 1."""

    noise = np.array([0.03, 0.03, 0.01, 0.03, 0.03, 0.01, 0.0, 0.0])
    observed = slice(0, 6)
    command_limit = np.ones(2)
    max_step = 0.1
    masses: tuple[float, float, float]  # kg, kg and kg m², with added mass
    windage: tuple[float, float, float]  # m² ahead, m² abeam, and m from the centre to the latter
    lags: tuple[float, float]  # s, of each actuator

    def __init__(self, seed: int = 0, weather: Weather | None = None) -> None:
        super().__init__(seed)
        self.state = np.zeros(8)
        self.weather = weather or Weather()
        self.strength = 1.0  # of the port thruster, or of the only propeller
        self._gps_error = self._compass_error = 0j

    def break_down(self) -> None:
        """A thruster loses 40 %."""
        self.strength = 0.6

    def forces(
        self, u: np.ndarray, v: np.ndarray, r: np.ndarray, actuators: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the actuators and the water (N, N, N m), at these speeds through the water."""
        raise NotImplementedError

    def derivative(self, state: np.ndarray, command: np.ndarray) -> np.ndarray:
        (surge_mass, sway_mass, inertia), weather = self.masses, self.weather
        ground, r, to_map = state[0] + 1j * state[1], state[2], np.exp(1j * state[5])
        current, swell = weather.current / to_map, weather.swell / to_map
        u, v = (ground - current).real, (ground - current).imag
        ahead, abeam, turn = self.forces(u, v, r, state[6:])
        air = weather.wind / to_map - ground
        air = AIR * abs(air) * air
        front, side, arm = self.windage
        ahead = ahead + sway_mass * v * r + front * air.real
        abeam = abeam - surge_mass * u * r + side * air.imag
        turn = turn - (sway_mass - surge_mass) * u * v + arm * side * air.imag
        return np.array(
            [
                ahead / surge_mass + r * current.imag + swell.real,
                abeam / sway_mass - r * current.real + swell.imag,
                turn / inertia + swell.real * np.sin(2 * np.angle(swell)) / 2,
                (ground * to_map).real,
                (ground * to_map).imag,
                r,
                *((command[j] - state[6 + j]) / lag for j, lag in enumerate(self.lags)),
            ]
        )

    def step(self, command: np.ndarray, dt: float) -> None:
        super().step(command, dt)
        self.weather.advance(dt)
        x, y, heading = self._random.standard_normal(3)
        (gps, gps_time), (compass, compass_time) = GPS_DRIFT, COMPASS_DRIFT
        self._gps_error = wander(self._gps_error, gps * complex(x, y), dt / gps_time)
        self._compass_error = wander(self._compass_error, compass * heading, dt / compass_time)

    def measure(self) -> np.ndarray:
        measured = super().measure()
        measured[3:6] += self._gps_error.real, self._gps_error.imag, self._compass_error.real
        measured[5] = np.angle(np.exp(1j * measured[5]))
        return measured


def _motor(throttle: np.ndarray) -> np.ndarray:
    """Its speed, from -1 to 1."""
    return (throttle - np.clip(throttle, -DEAD_ZONE, DEAD_ZONE)) / (1 - DEAD_ZONE)


class Catamaran(Vessel):
    """25 kg, with a port and a starboard thruster. It follows the textbook's equations."""

    masses, windage, lags = (30.0, 36.0, 7.0), (0.15, 0.35, 0.1), (0.3, 0.3)

    def forces(
        self, u: np.ndarray, v: np.ndarray, r: np.ndarray, actuators: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        speeds = _motor(actuators)
        port, starboard = np.where(speeds > 0, 35.0, 25.0) * speeds
        port = port * self.strength
        return (
            port + starboard - (6 + 16 * abs(u)) * u,
            -(35 + 50 * abs(v)) * v,
            0.35 * (starboard - port) - (12 + 9 * abs(r)) * r,
        )


class Monohull(Vessel):
    """40 kg, with a throttle and a rudder (positive to port) in the propeller's wash.

    It does not follow the textbook: thrust falls with speed, the rudder stalls and does little
    astern, the propeller walks the stern sideways, and the hull has lift and cross-flow drag.
    """

    masses, windage, lags = (44.0, 65.0, 9.0), (0.15, 0.45, 0.08), (0.4, 0.25)
    STERN = -0.7  # m, where the rudder is
    STRIPS = (-0.6, -0.2, 0.2, 0.6)  # m, where the cross-flow is summed

    def forces(
        self, u: np.ndarray, v: np.ndarray, r: np.ndarray, actuators: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        speed, rudder = _motor(actuators[0]), 0.6 * actuators[1]
        thrust = self.strength * abs(speed) * (np.where(speed > 0, 80.0, 50.0) * speed - 12 * u)
        flow = np.sqrt(np.maximum(u, 0) ** 2 + np.maximum(thrust, 0) / 25 + 1e-4)
        attack = -rudder - np.arctan2(0.5 * (v + self.STERN * r), flow)
        lift = 9 * flow**2 * np.tanh(2.5 * attack)
        walk = 0.05 * np.minimum(thrust, 0)
        cross = [-(7 + 9 * abs(u) + 18 * abs(v + x * r)) * (v + x * r) for x in self.STRIPS]
        return (
            thrust - (5 + 11 * abs(u) + 2 * u**2) * u + 0.6 * lift * np.sin(rudder),
            lift + walk + sum(cross),
            self.STERN * (lift + walk)
            + sum((x - 0.2) * force for x, force in zip(self.STRIPS, cross))
            - 3 * r,
        )


HULLS: dict[str, type[Vessel]] = {"catamaran": Catamaran, "monohull": Monohull}
