"""What a prediction is scored on, and the simulated robots' runs."""

from dataclasses import dataclass

import numpy as np

from dknd_ros.model.linear import linear_rollout
from dknd_ros.model.scaling import wrap
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.linear import Linear2D
from dknd_ros.sim.plant import RandomSteps, drive

PAST, HORIZON = 20, 20


@dataclass
class Case:
    dt: float
    train: list  # (measured, commands)
    test: list  # (measured, commands, target); the target is the truth where there is one
    angles: tuple = ()
    wraps: bool = False  # whether the angles go all the way round
    unstable: bool = False  # and so logged under feedback

    def moments(self):
        """The run and the sample that each prediction starts from."""
        stride = max(1, sum(len(run[0]) for run in self.test) // 600)
        return [
            (run, t) for run in self.test for t in range(PAST - 1, len(run[0]) - HORIZON, stride)
        ]

    def windows(self):
        """Past states, past commands, plans, measured futures and target futures of the test."""
        rows = [
            (
                y[t - PAST + 1 : t + 1],
                u[t - PAST + 1 : t],
                u[t : t + HORIZON],
                y[t + 1 : t + 1 + HORIZON],
                x[t + 1 : t + 1 + HORIZON],
            )
            for (y, u, x), t in self.moments()
        ]
        return [np.array(column) for column in zip(*rows)]

    def forecasts(self, model, past=None):
        """A model's predictions and bounds, from the run so far or its last `past` samples."""
        results = []
        for (y, u, _), t in self.moments():
            first = max(0, t + 1 - (past or model.history))
            start, plan = model.start(y[first : t + 1], u[first:t]), u[None, t : t + HORIZON]
            paths = model.rollout(start, plan, False)
            results.append((paths.states[0], model.doubts(start, paths, plan)[0][0]))
        return [np.array(column) for column in zip(*results)]

    def model_error(self, model, past=None):
        return self.error(self.forecasts(model, past)[0], self.windows()[4])

    def bold(self):
        """Which tenth of the plans vary the commands most, against the 100 samples before."""
        spread = np.concatenate([run[1] for run in self.test]).std(0) + 1e-12
        ratios = []
        for (_, u, _), t in self.moments():
            before, plan = u[max(t - 100, 0) : t] / spread, u[t - 1 : t + HORIZON] / spread
            ratios.append(plan.std(0).mean() / (before.std(0).mean() + 0.01))
        return np.argsort(ratios)[-len(ratios) // 10 :]

    def lifted_error(self, model):
        """That of one lift and then A, B, C, with no mix and no networks."""
        past, between, plans, _, target = self.windows()
        z = np.array([model.lift(y, u) for y, u in zip(past, between)])
        return self.error(linear_rollout(model.A, model.B, model.C, z, plans), target)

    def difference(self, a, b):
        difference = a - b
        difference[..., self.angles] = wrap(difference[..., self.angles])
        return difference

    def error(self, predicted, target):
        """RMS over windows, steps and signals, each signal divided by its spread."""
        spread = self.difference(np.concatenate([run[2] for run in self.test]), 0).std(0)
        with np.errstate(all="ignore"):
            error = np.sqrt(np.mean((self.difference(predicted, target) / spread) ** 2))
        return float(error) if np.isfinite(error) else np.inf


def _simulated(run, dt, steps, seed, **options):
    train = [run(100 * seed, steps)[:2]]
    return Case(dt, train, [run(100 * seed + k, 1000) for k in (1, 2, 3)], **options)


def boat_run(seed, steps):
    return drive(Boat(seed), RandomSteps([-0.5] * 2, [1] * 2, range(5, 40), seed), steps, 0.1)


def _boat_unseen_commands(seed):
    """Fitted while the thrusters stay within 0.3 of each other; tested on any pair."""
    steps = RandomSteps([-0.3, -0.15], [0.85, 0.15], range(5, 40), seed)
    train = drive(Boat(seed), lambda _: steps() @ [[1, 1], [-1, 1]], 3000, 0.1)
    return Case(0.1, [train[:2]], _simulated(boat_run, 0.1, 1, seed).test)


def balanced_run(seed, steps):
    dither = RandomSteps([-2], [2], range(1, 6), seed)
    return drive(Cartpole(seed), lambda y: balance(y) + dither(), steps, 0.05)


def _swinging_run(seed, steps):
    push = RandomSteps([-10], [10], range(2, 12), seed)
    y, u, x = drive(Cartpole(seed), lambda y: push() - 2 * y[0] - 2 * y[1], steps, 0.05)
    y[:, 2] = wrap(y[:, 2])
    return y, u, x


def linear_run(seed, steps):
    return drive(Linear2D(seed), RandomSteps([-1], [1], range(1, 2), seed), steps, 1.0)


SIMULATED = {
    "boat, 1 min": lambda seed: _simulated(boat_run, 0.1, 600, seed),
    "boat, 5 min": lambda seed: _simulated(boat_run, 0.1, 3000, seed),
    "boat, unseen commands": _boat_unseen_commands,
    "cartpole, balanced": lambda seed: _simulated(
        balanced_run, 0.05, 3000, seed, angles=(2,), unstable=True
    ),
    "cartpole, over the top": lambda seed: _simulated(
        _swinging_run, 0.05, 3000, seed, angles=(2,), wraps=True
    ),
    "2D system": lambda seed: _simulated(linear_run, 1.0, 500, seed),
}
