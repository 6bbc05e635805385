"""What a boat engineer would do: Fossen's three degrees of freedom, fitted by simulation error,
under a Kalman filter that also estimates a current and a force fixed to the map.

Signals are surge, sway, yaw rate, x, y and heading. The state adds the current (2), the force (2)
and the actuators (2).
"""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares

from dknd_ros.model.paths import Paths
from dknd_ros.model.scaling import wrap

HULL = {"vr": 1, "ur": 1, "uv": 0, "Xu": 0.1, "Xuu": 0.3, "Yv": 0.5, "Yvv": 0.5, "Yr": 0, "Nv": 0}
HULL |= {"Nr": 0.5, "Nrr": 0.5, "side": 1, "arm": 0, "lag0": 0, "lag1": 0}
HULL |= {"dead": 0.05, "astern": 0.8, "curve": 0.3}
KINDS = {
    "twin": {"X0": 0.5, "X1": 0.5, "N0": -0.5, "N1": 0.5},
    # A rudder in the flow and in the propeller's wash, and the hull's lift.
    "rudder": {"X0": 0.5, **dict.fromkeys(["Xd", "Yd", "Ydn", "Nd", "Ndn", "Yuv", "Nur"], 0)},
}
WINDOW = 30  # steps of each simulation


class Textbook:
    history = 300

    def __init__(self, dt, kind, limits):
        self.dt, self._kind, self._limits = dt, kind, limits
        self._names = list(HULL | KINDS[kind])
        self.values = np.array(list((HULL | KINDS[kind]).values()), float)
        self._last = None

    @classmethod
    def fit(cls, episodes, dt, kind):
        """kind is "twin" (port and starboard) or "rudder" (throttle and rudder)."""
        model = cls(dt, kind, np.abs(np.concatenate([u for _, u in episodes])).max(0))
        model._identify(episodes)
        model._tune(episodes)
        return model

    def _slope(self, p, x, command):
        to_map = np.exp(1j * x[5])
        current, force = (x[6] + 1j * x[7]) / to_map, (x[8] + 1j * x[9]) / to_map
        u, v, r = x[0] - current.real, x[1] - current.imag, x[2]
        speed = np.sign(x[10:]) * np.maximum(abs(x[10:]) - p.dead, 0)
        thrust = speed * (1 + p.curve * (abs(speed) - 1)) * np.where(speed > 0, 1, p.astern)
        X = p.vr * v * r - (p.Xu + p.Xuu * abs(u)) * u + p.X0 * thrust[0] + force.real
        Y = -p.ur * u * r - (p.Yv + p.Yvv * abs(v)) * v - p.Yr * r + p.side * force.imag
        N = -p.uv * u * v - (p.Nr + p.Nrr * abs(r)) * r - p.Nv * v + p.arm * force.imag
        if self._kind == "twin":
            X, N = X + p.X1 * thrust[1], N + p.N0 * thrust[0] + p.N1 * thrust[1]
        else:
            flow, wash = x[11] * u * abs(u), x[11] * np.maximum(thrust[0], 0)
            X = X - p.Xd * flow * x[11]
            Y = Y + p.Yd * flow + p.Ydn * wash - p.Yuv * abs(u) * v
            N = N + p.Nd * flow + p.Ndn * wash - p.Nur * abs(u) * r
        slope, ground = np.zeros_like(x), (x[0] + 1j * x[1]) * to_map
        slope[0], slope[1], slope[2] = X + r * current.imag, Y - r * current.real, N
        slope[3], slope[4], slope[5] = ground.real, ground.imag, r
        for j, lag in enumerate((p.lag0, p.lag1)):
            slope[10 + j] = (command[j] / self._limits[j] - x[10 + j]) / self._lag(lag)
        return slope

    def _lag(self, logarithm):
        return self.dt * (0.5 + np.exp(logarithm))

    def _step(self, p, x, command):
        """Runge-Kutta 3. x is (12, ...)."""
        k1 = self._slope(p, x, command)
        k2 = self._slope(p, x + self.dt / 2 * k1, command)
        k3 = self._slope(p, x + self.dt * (2 * k2 - k1), command)
        return np.clip(x + self.dt / 6 * (k1 + 4 * k2 + k3), -1e7, 1e7)

    def _named(self, values):
        return SimpleNamespace(**dict(zip(self._names, values)))

    def _simulate(self, values, x, commands):
        p, path = self._named(values), []
        for command in commands:
            x = self._step(p, x, command)
            path.append(x[:6])
        return np.array(path)

    def _identify(self, episodes):
        """The hull, and a weather for each minute, on short simulations and then on long ones."""
        block, rows = round(60 / self.dt), []
        for i, (y, u) in enumerate(episodes):
            for t in range(10, len(y) - WINDOW, 5):
                twist = [1 / 4, 1 / 2, 1 / 4] @ y[t - 1 : t + 2, :3]
                future = y[t + 1 : t + 1 + WINDOW, :3]
                rows.append(
                    (np.r_[twist, y[t, 3:]], u[t - 10 : t + WINDOW], future, (i, t // block))
                )
        first, commands, future, days = (np.array(column) for column in zip(*rows))
        days = np.unique(days, axis=0, return_inverse=True)[1].ravel()
        commands, future = commands.transpose(1, 2, 0)[:, :, None], future.transpose(1, 2, 0)
        size, spread = len(self.values), future.std((0, 2))[:, None, None]
        guess = np.r_[self.values, np.zeros(4 * days.max() + 4)]

        def misses(thetas, steps):
            values = thetas[:size, :, None]
            x = np.zeros((12, thetas.shape[1], len(first)))
            x[:6] = first.T[:, None]
            x[6:10] = thetas[size:].reshape(-1, 4, thetas.shape[1])[days].transpose(1, 2, 0)
            p = self._named(values)
            for command, (j, lag) in itertools.product(commands[:10], enumerate((p.lag0, p.lag1))):
                share = 1 - np.exp(-self.dt / self._lag(lag))
                x[10 + j] += share * (command[j] / self._limits[j] - x[10 + j])
            path = self._simulate(values, x, commands[10 : 10 + steps])[:, :3]
            errors = np.nan_to_num((path - future[:steps, :, None]) / spread).clip(-10, 10)
            weather = thetas[size:].reshape(-1, 4, thetas.shape[1])
            slow = 5 * np.diff(weather, axis=0).reshape(-1, thetas.shape[1])
            errors = errors.swapaxes(2, 3).reshape(-1, thetas.shape[1])
            return np.vstack([errors, slow, 0.03 * (thetas - guess[:, None])])

        def slopes(theta, steps):
            found = misses(theta[:, None] + 1e-6 * np.eye(len(theta), len(theta) + 1, 1), steps)
            return (found[:, 1:] - found[:, :1]) / 1e-6

        theta = guess
        with np.errstate(all="ignore"):
            for steps in (4, WINDOW):
                theta = least_squares(
                    lambda theta, steps: misses(theta[:, None], steps)[:, 0],
                    theta,
                    slopes,
                    args=(steps,),
                    max_nfev=15,
                    ftol=1e-4,
                ).x
        self.values = theta[:size]

    def _tune(self, episodes):
        """The sensors' noise from the data; the process noise that predicts its positions best."""
        bends = np.concatenate([np.diff(np.unwrap(y, axis=0), 3, axis=0) for y, _ in episodes])
        self._sensor = (1.48 * np.median(abs(bends), 0)) ** 2 / 20 + 1e-8
        speeds = np.concatenate([y[:, :3] for y, _ in episodes]).std(0)
        speed = np.hypot(*speeds[:2])
        choices = [
            np.r_[
                fast * speeds,
                speed * np.r_[gps, gps],
                gps * speeds[2],
                speed * np.r_[c, c, f, f, 0, 0],
            ]
            for fast, gps, c, f in itertools.product(
                (0.01, 0.04, 0.15), (0.01, 0.05), (0.002, 0.01, 0.03), (0.0005, 0.003, 0.015)
            )
        ]
        self._process = self.dt * np.array(choices) ** 2
        errors = []
        with np.errstate(all="ignore"):
            for y, u in episodes:
                starts = np.arange(min(150, len(y) // 3), len(y) - WINDOW, 10)
                x = self.filtered(y, u)[starts].transpose(2, 1, 0)
                plans = u[starts + np.arange(WINDOW)[:, None]].swapaxes(1, 2)[:, :, None]
                ends = self._simulate(self.values, x, plans)[-1, 3:5]
                errors.append(np.sum((ends - y[starts + WINDOW, 3:5].T[:, None]) ** 2, 0))
        self._process = self._process[[np.nanargmin(np.hstack(errors).mean(1))]]

    def filtered(self, states, commands, resume=None):
        """The state (T, choices of noise, 12) at each sample, by an extended Kalman filter."""
        p, count, eye = self._named(self.values), len(self._process), np.eye(12)
        x, P = resume or (
            np.tile(np.r_[states[0], np.zeros(6)], (count, 1)),
            np.tile(np.diag(np.r_[self._sensor, [0.1] * 2, [0.02] * 2, 0.3, 0.3]), (count, 1, 1)),
        )
        path, nudges = [x], 1e-5 * np.eye(12, 13, 1)[:, None]
        for measured, command in zip(states[1:], commands):
            moved = self._step(p, x.T[:, :, None] + nudges, command).swapaxes(0, 1)
            x, F = moved[..., 0], (moved[..., 1:] - moved[..., :1]) / 1e-5
            P = F @ P @ F.swapaxes(1, 2) + self._process[:, :, None] * eye
            miss = measured - x[:, :6]
            miss[:, 5] = wrap(miss[:, 5])
            gain = np.linalg.solve(P[:, :6, :6] + np.diag(self._sensor), P[:, :6]).swapaxes(1, 2)
            x, P = x + (gain @ miss[..., None])[..., 0], P - gain @ P[:, :6]
            P = (P + P.swapaxes(1, 2)) / 2
            path.append(x)
        self._last = (states[-1], (x, P))
        return np.array(path)

    def start(self, past_states, past_commands):
        """As `Model.start`. The filter runs on from the last call, if that was recent."""
        seen = np.flatnonzero((past_states == self._last[0]).all(1))
        if len(seen) and len(self._last[1][0]) == 1:
            at = seen[-1]
            x = self.filtered(past_states[at:], past_commands[at:], self._last[1])[-1, 0]
        else:
            x = self.filtered(past_states, past_commands)[-1, 0]
        return np.r_[x[:5], past_states[-1, 5] + wrap(x[5] - past_states[-1, 5]), x[6:]]

    def rollout(self, start, plans, jacobian=False):
        """As `Model.rollout`, with the Jacobian by differences."""
        count, horizon, m = plans.shape
        nudges = 1e-5 * np.eye(horizon * m * jacobian + 1, horizon * m, -1).reshape(-1, horizon, m)
        commands = (plans[:, None] + nudges).transpose(2, 3, 0, 1)
        x = start[:, None, None] + np.zeros(commands.shape[2:])
        paths = self._simulate(self.values, x, commands).transpose(2, 0, 1, 3)
        slopes = (paths[..., 1:] - paths[..., :1]) / 1e-5 if jacobian else None
        return Paths(paths[..., 0], slopes, np.zeros((count, horizon, 6)))
