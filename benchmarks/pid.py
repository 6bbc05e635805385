"""PID with line-of-sight guidance for the simulated hulls, tuned on the simulator itself.

python -m benchmarks.pid  # tunes again, and prints what TUNED holds
"""

import numpy as np

from dknd_ros.model.scaling import wrap
from dknd_ros.sim.missions import FigureEight
from dknd_ros.sim.vessels import HULLS
from dknd_ros.sim.weather import Weather

DT, SPEED = 0.2, 0.8
PATH = FigureEight().path
TANGENT = np.exp(1j * np.angle(np.roll(PATH, -1) - np.roll(PATH, 1)))
CURVATURE = np.angle(np.roll(TANGENT, -1) / np.roll(TANGENT, 1)) / (2 * FigureEight.SPACING)
GUESS = {
    "along": 0.6,
    "along_rate": 0.8,
    "along_sum": 0.1,
    "across": 0.4,  # 1 / the look-ahead distance
    "across_rate": 0.5,
    "across_sum": 0.03,
    "heading": 1.5,
    "heading_rate": 1.0,
    "heading_sum": 0.1,
    "forward": 0.8,  # feeds the path's turn forward; on station, throttle for the rudder's sake
    "smoothing": 0.5,
}
TUNED = {
    ("catamaran", "hold"): "1.65 3.88 0.137 2.75 2.64 0.292 4.19 2.73 0.833 4.12 0.0612",
    ("catamaran", "follow"): "1.4 9.72 0.6 1.98 3.3 0.929 3.72 3.16 0.0118 1.07 0.81",
    ("monohull", "hold"): "3.93 1.84 0.557 0.348 1.57 0.0428 24.2 5.99 0.0154 0.719 0.153",
    ("monohull", "follow"): "7.84 0.238 0.154 0.642 0.249 0.0702 6.48 1.12 0.0118 3.74 16.2",
}


class Pid:
    """Runs K sets of gains (len(GUESS), K) side by side, on measurements (8, K)."""

    def __init__(self, hull, gains):
        self.hull, self.gains, count = hull, dict(zip(GUESS, gains)), gains.shape[1]
        self.along, self.across, self.turn = np.zeros((3, count))
        self.velocity, self.bearing = np.zeros(count, complex), None
        self.index = np.zeros(count, int)

    def hold(self, y, goal):
        """The line of sight ends upstream of the goal, and learns which way that is."""
        g, velocity = self.gains, self._velocity(y)
        miss = goal - (y[3] + 1j * y[4])
        self.bearing = y[5].copy() if self.bearing is None else self.bearing
        ahead, aside = (miss / np.exp(1j * y[5])).real, (miss / np.exp(1j * self.bearing)).imag
        self.bearing = self.bearing + DT * g["across_sum"] * aside.clip(-3, 3)
        sliding = (velocity / np.exp(1j * self.bearing)).imag
        wanted = self.bearing + np.arctan(g["across"] * aside - g["across_rate"] * sliding)
        turn = self._turn(y, wanted, 0)
        self.along = (self.along + DT * g["along_sum"] * ahead.clip(-1, 1)).clip(-0.6, 0.6)
        push = g["along"] * ahead.clip(-2, 2) + self.along
        push -= g["along_rate"] * (velocity / np.exp(1j * y[5])).real
        kick = 0.3 * g["forward"] * np.abs(turn).clip(0, 1) * (self.hull == "monohull")
        return self._mixed(push + kick, turn)

    def follow(self, y):
        """Integral line of sight round the figure of eight."""
        g, velocity, position = self.gains, self._velocity(y), y[3] + 1j * y[4]
        near = (self.index[:, None] + np.arange(-5, 30)) % len(PATH)
        self.index = near[np.arange(len(near)), np.abs(PATH[near] - position[:, None]).argmin(1)]
        tangent, bend = TANGENT[self.index], CURVATURE[(self.index + 5) % len(PATH)]
        aside = ((PATH[self.index] - position) / tangent).imag
        self.across = (self.across + DT * g["across_sum"] * aside).clip(-1, 1)
        sight = g["across"] * aside + self.across - g["across_rate"] * (velocity / tangent).imag
        slow = SPEED - (velocity / np.exp(1j * y[5])).real
        self.along = (self.along + DT * g["along_sum"] * slow).clip(-1, 1)
        turn = self._turn(y, np.angle(tangent) + np.arctan(sight), g["forward"] * SPEED * bend)
        return self._mixed(0.3 + g["along"] * slow + self.along, turn)

    def towards(self, y, goal):
        return self._mixed(
            np.full(y.shape[1], 0.7), self._turn(y, np.angle(goal - y[3] - 1j * y[4]), 0)
        )

    def _velocity(self, y):
        measured = (y[0] + 1j * y[1]) * np.exp(1j * y[5])
        self.velocity += (measured - self.velocity) / (1 + self.gains["smoothing"])
        return self.velocity

    def _turn(self, y, wanted, rate):
        g, miss = self.gains, wrap(wanted - y[5])
        self.turn = (self.turn + DT * g["heading_sum"] * miss).clip(-0.5, 0.5)
        return g["heading"] * miss + g["heading_rate"] * (rate - y[2]) + self.turn + rate

    def _mixed(self, push, turn):
        pair = [push, turn] if self.hull == "monohull" else [push - turn, push + turn]
        return np.clip(pair, -1, 1)


def _errors(hull, task, gains, seed):
    """The RMS error (K,) of each set of gains in one weather."""
    plant, pid = HULLS[hull](seed, Weather.outdoors(seed)), Pid(hull, gains)
    state, random, errors = np.zeros((8, gains.shape[1])), np.random.default_rng(seed), []
    for _ in range(round((150 if task == "hold" else 70) / DT)):
        y = state + (plant.noise * random.standard_normal(8))[:, None]
        state = plant.advanced(
            state, pid.hold(y, 5 * 1j**seed) if task == "hold" else pid.follow(y), DT
        )
        plant.weather.advance(DT)
        position = state[3] + 1j * state[4]
        if task == "hold":
            errors.append(np.abs(position - 5 * 1j**seed))
        else:  # a boat that dawdles must not win
            aside = ((position - PATH[pid.index]) / TANGENT[pid.index]).imag
            errors.append(np.hypot(aside, np.maximum(0.8 * SPEED - np.hypot(*state[:2]), 0)))
    return np.sqrt(np.mean(np.square(errors[len(errors) * 2 // 5 :]), 0))


def tuned(hull, task):
    return np.array(TUNED[hull, task].split(), float)[:, None]


def tune(hull, task, rounds=7, count=200):
    """Gains (len(GUESS),) by the cross-entropy method, in four weathers that no test uses."""
    random, mean, spread = np.random.default_rng(0), np.log(list(GUESS.values()))[:, None], 1.0
    for _ in range(rounds):
        logs = mean + spread * random.standard_normal((len(GUESS), count))
        errors = np.mean([_errors(hull, task, np.exp(logs), seed) for seed in range(100, 104)], 0)
        best = logs[:, np.argsort(errors)[: count // 10]]
        mean, spread = best.mean(1, keepdims=True), 1.2 * best.std(1, keepdims=True)
    print(f"PID for the {hull} to {task}: {errors.min():.3f} m while tuning", flush=True)
    return np.exp(best[:, 0])


if __name__ == "__main__":
    for hull, task in TUNED:
        print(*(f"{gain:.3g}" for gain in tune(hull, task)))
