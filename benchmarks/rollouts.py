"""1,000 plans of 56 steps for the outdoor boat, on one core, beside bare matrix products.

python -m benchmarks.rollouts
"""

from unittest import mock

import numpy as np
import torch

import dknd_ros
from benchmarks import common, released, voyages
from dknd_ros.model import multistep
from dknd_ros.sim.weather import Weather

PLANS, STEPS = 1000, 56
# Both sides are timed in the other process, so that their ratio is that of one run.
RELEASED = """
import time, numpy as np
model = dknd_ros.fit([(y, u)], 0.2)
left, right, times = np.ones((1000, 50), "f4"), np.ones((50, 100), "f4"), []
for _ in range(rounds):
    start = time.process_time()
    for _ in range(56):
        left @ right
    middle = time.process_time()
    model.predict(y[:20], u[:19], plans)
    times.append([middle - start, time.process_time() - middle])
result = np.median(times, 0)
"""


def outdoor_boat():
    """A model of the catamaran, and a run on another day."""
    train, test = (voyages.run("catamaran", day, Weather.outdoors(day)) for day in (10, 11))
    return dknd_ros.fit([train], voyages.DT, pose=[3, 4, 5], twist=[0, 1, 2]), test


def bare_products():
    left, right = np.ones((PLANS, 50), np.float32), np.ones((50, 100), np.float32)
    for _ in range(STEPS):
        left @ right


def in_torch(model, plans):
    """The same networks as batched float32 layers, with no linear part, weather or pose."""
    network = model.dynamics.network
    mixer, inner, following, low, high = (
        torch.tensor(weights, dtype=torch.float32)
        for weights in (
            network.unscaled_mixer,
            network.inner,
            network.next,
            network.low,
            network.high,
        )
    )
    inputs = torch.ones(STEPS, mixer.shape[2], PLANS)
    inputs[:, :2] = torch.tensor(plans.transpose(1, 2, 0))
    sizes = [network.units, network.products, network.products - network.kinks, network.kinks]
    ones = torch.ones(network.members, 1, PLANS)

    @torch.inference_mode()
    def run():
        state, path = torch.zeros(network.members, network.size, PLANS), []
        for commands in inputs:
            x = torch.cat([state, mixer @ commands, ones], 1)
            units, left, right, signed = (inner @ x.clamp(low, high)).split(sizes, 1)
            products = left * torch.cat([right, signed.abs()], 1)
            state = following @ torch.cat([x, units.tanh(), products], 1)
            path.append(state[:, :3].mean(0))
        return torch.stack(path)

    return run


def main():
    rounds = 3 if common.parser(__doc__).parse_args().quick else 60
    common.one_thread()
    common.hardware()
    model, (y, u) = outdoor_boat()
    plans = np.random.default_rng(0).uniform(-0.5, 1, (PLANS, STEPS, 2))
    layers = in_torch(model, plans)
    pasts = ((y[k : k + 300], u[k : k + 299]) for k in range(len(y)))

    def without_numba():
        with mock.patch.object(multistep, "_kernel", lambda: None):
            model.predict(*next(pasts), plans)

    def same_past():
        model.start(y[:300], u[:299])
        return common.timed(model.predict, y[:300], u[:299], plans)[1]

    timers = {
        "bare products": lambda: common.timed(bare_products)[1],
        "`predict`, from a new minute of past": lambda: common.timed(
            model.predict, *next(pasts), plans
        )[1],
        "`predict`, from the same past again": same_past,
        "`predict`, from a new past, without numba": lambda: common.timed(without_numba)[1],
        "its networks alone, in torch": lambda: common.timed(layers)[1],
    }
    times = np.median([[timer() for timer in timers.values()] for _ in range(rounds + 1)][1:], 0)
    rows = [[name, 1000 * t, t / times[0]] for name, t in zip(timers, times.tolist())]
    bare, old = released.run(RELEASED, y=y[:, :3], u=u, plans=plans, rounds=rounds // 3).tolist()
    rows.append(["0.3.0, on the twist alone", 1000 * old, old / bare])
    common.table(["", "median [ms]", "÷ bare"], rows)


if __name__ == "__main__":
    main()
