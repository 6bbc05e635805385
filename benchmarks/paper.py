"""The protocol of "Deep Koopman Learning using Noisy Data": one-step test RMSD against the truth.

python -m benchmarks.paper
"""

import itertools
import time
from collections import defaultdict

import numpy as np
import torch

from benchmarks import common
from dknd_ros.learning.dknd import fit as onestep
from dknd_ros.learning.fit import fit_model
from dknd_ros.model.onestep import OneStep
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Series
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.linear import Linear2D

# Each noise's sampler and mean. The scales are inferred from the paper's bounds on them.
NOISES = {
    "Gaussian": (lambda random, shape: 0.1 * random.normal(0, 2, shape).clip(-8, 8), 0.0),
    "Poisson": (lambda random, shape: 0.1 * random.poisson(3, shape).clip(0, 12), 0.3),
    "uniform": (lambda random, shape: 2 * random.uniform(-1, 2, shape), 1.0),
}
# The paper's test RMSD of DKND, DK, MLP and DMD-TLS, under each noise.
PUBLISHED = {
    "2D": [(0.2074, 0.2124, 0.3721, 0.2514), (0.4551, 0.4784, 0.4888, 0.4709),
           (1.4832, 2.0752, 2.6835, 26.7608)],
    "cartpole": [(0.3974, 0.6190, 0.8757, 28.3258), (0.7118, 0.8281, 1.0596, 4.4250),
                 (2.1362, 2.3234, 4.8319, 40.9191)],
    "lander": [(0.4877, 0.8433, 1.9348, 0.6551), (0.8268, 1.0857, 1.8316, 0.8958),
               (2.3323, 3.0809, 6.2894, 288.2916)],
    "boat": [(0.4539, 0.5642, 0.7048, 2.4107), (0.9456, 1.0846, 0.9229, 3.3943),
             (2.2739, 3.9145, 3.1910, 24.6145)],
}  # fmt: skip
LIFTED = {"2D": 4, "cartpole": 6, "lander": 4, "boat": 10}


def simulated(plant, steps, random):
    commands = random.uniform(-1, 1, (steps + 1, len(plant.command_limit)))
    states = []
    for command in commands:
        states.append(plant.state[:6])
        plant.step(command, 0.1)
    return [(np.array(states), commands)]


def gym(name, steps, random):
    """Episodes of a gymnasium robot, reset whenever it ends one."""
    import gymnasium

    env, episodes = gymnasium.make(name), []
    while steps:
        states, commands = [env.reset(seed=int(random.integers(2**31)))[0][:6]], []
        over = False
        while steps and not over:
            commands.append(random.uniform(-1, 1, env.action_space.shape or 1))
            action = commands[-1]
            if not env.action_space.shape:  # the cartpole only pushes left or right
                env.unwrapped.force_mag, action = 10 * abs(action[0]), int(action[0] > 0)
            state, _, ended, cut, _ = env.step(action)
            states.append(state[:6])
            over, steps = ended or cut, steps - 1
        episodes.append((np.array(states, float), np.array([*commands, commands[-1]])))
    return episodes


SYSTEMS = {
    "2D": lambda random: simulated(Linear2D(), 500, random),
    "cartpole": lambda random: gym("CartPole-v1", 600, random),
    "lander": lambda random: gym("LunarLanderContinuous-v3", 1600, random),
    "boat": lambda random: simulated(Boat(), 600, random),
}


class Cell:
    """One system under one noise. Each method returns its predictions of the test steps."""

    def __init__(self, system, noise, epochs):
        random = np.random.default_rng(0)
        clean = SYSTEMS[system](random)
        self.noisy = [(x + NOISES[noise][0](random, x.shape), u) for x, u in clean]
        self.series = Series(self.noisy, [])
        steps = np.flatnonzero(self.series.after > 0)
        self.pairs, self.tests = np.split(steps, [len(steps) * 4 // 5])
        self.truth = Series(clean, []).states[self.tests + 1]
        self.windows = self.series.windows(self.tests, 1)
        self.inputs = np.hstack([self.series.states, self.series.commands])
        self.targets = self.series.states[self.pairs + 1]
        self.n, self.lifted, self.epochs = self.truth.shape[1], LIFTED[system], epochs
        self.floor = NOISES[noise][1] * self.n**0.5

    def dknd(self, seed, noise_term=True):
        network = onestep.build_network(self.n, self.lifted, seed)
        arrays = onestep.train(network, self.series, self.pairs, _always, noise_term, self.epochs)
        return measures.forecast(OneStep(arrays, []), self.windows)[:, 0]

    def dk(self, seed):
        return self.dknd(seed, noise_term=False)

    def mlp(self, seed):
        network = onestep.build_network(self.inputs.shape[1], self.n, seed)
        x, y = torch.tensor(self.inputs[self.pairs]).float(), torch.tensor(self.targets).float()
        onestep.minimise(
            network, lambda: (network(x) - y).square().sum(1).mean() / 2, _always, self.epochs
        )
        return network(torch.tensor(self.inputs[self.tests]).float()).detach().numpy()

    def dmd_tls(self, _seed):
        width = self.inputs.shape[1]
        basis = np.linalg.svd(np.hstack([self.inputs[self.pairs], self.targets]), False)[2][:width]
        return self.inputs[self.tests] @ np.linalg.solve(basis[:, :width], basis[:, width:])

    def least_squares(self, _seed):
        weights = np.linalg.lstsq(self.inputs[self.pairs], self.targets, rcond=None)[0]
        return self.inputs[self.tests] @ weights

    def dknd_multistep(self, seed):
        train, left = [], self.pairs[-1] + 2
        for y, u in self.noisy:
            train += [(y[:left], u[:left])] * int(left > 1)
            left -= len(y)
        model = fit_model(train, 0.1, seed=seed, time_budget=None if self.epochs > 100 else 0)
        return measures.forecast(model.dynamics, self.windows)[:, 0]

    def rmsd(self, method, seed):
        error = getattr(self, method)(seed) - self.truth
        return float(np.sqrt(np.mean(np.sum(error**2, 1))))


def _always(_done):
    return True


METHODS = ["dknd", "dk", "mlp", "dmd_tls", "least_squares", "dknd_multistep"]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="CPU time to fit trials into")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    epochs = 20 if args.quick else onestep.EPOCHS
    cells = {key: Cell(*key, epochs) for key in itertools.product(SYSTEMS, NOISES)}
    results = defaultdict(list)
    for seed in range(1 if args.quick else 10):
        for (key, cell), method in itertools.product(cells.items(), args.methods):
            results[key, method].append(cell.rmsd(method, seed))
        report(cells, args.methods, results, seed + 1)
        if time.process_time() * (seed + 2) / (seed + 1) > 60 * args.minutes:
            break


def report(cells, methods, results, trials):
    rows = []
    for (system, noise), cell in cells.items():
        paper = dict(zip(METHODS, PUBLISHED[system][list(NOISES).index(noise)]))
        row = [system, noise, cell.floor or ""]
        for method in methods:
            values = results[(system, noise), method]
            spread = f" ± {np.std(values):.3f}" if np.ptp(values) else ""
            theirs = f" ({paper[method]:.3f})" if method in paper else ""
            row.append(f"{np.mean(values):.3f}{spread}{theirs}")
        rows.append(row)
    print(f"\nAfter {trials} trials and {time.process_time() / 60:.0f} minutes; (the paper's)")
    common.table(["system", "noise", "floor", *methods], rows)


if __name__ == "__main__":
    main()
