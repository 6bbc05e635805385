"""What a low error means on an unstable robot logged under feedback, beside the true model's.

DKND_DATA=path/to/logs python -m benchmarks.feedback
"""

import contextlib
import warnings

import numpy as np

from benchmarks import cases, common, peer_models, real_logs
from dknd_ros.learning.fit import fit_model
from dknd_ros.sim.cartpole import Cartpole

CARTPOLE, FURUTA = "cartpole, balanced", "Furuta pendulum"


def true_cartpole(dt):
    """The simulator itself, from the start that best explains the past, knowing the noise."""
    plant = Cartpole()

    def simulate(start, commands):
        path = [start]
        for command in commands.transpose(1, 2, 0):
            path.append(plant.advanced(path[-1].T, command, dt).T)
        return np.stack(path, 1)

    def predict(past_y, past_u, plans):
        start = past_y[:, 0].copy()
        for _ in range(4):  # Gauss-Newton
            path = simulate(start, past_u)
            nudged = [simulate(start + 1e-6 * unit, past_u) for unit in np.eye(4)]
            slopes = np.stack([(other - path) / 1e-6 / plant.noise for other in nudged], -1)
            misses = ((past_y - path) / plant.noise).reshape(len(start), -1, 1)
            start += (np.linalg.pinv(slopes.reshape(len(start), -1, 4)) @ misses)[..., 0]
        return simulate(simulate(start, past_u)[:, -1], plans)[:, 1:]

    return predict


def measure(case, predict):
    """The error, that of the first step, and the angle's response 20 steps after a push."""
    past, between, plans, _, target = case.windows()
    predicted, pushed, push = predict(past, between, plans), plans.copy(), 0.05 * plans.std()
    pushed[:, 0] += push
    response = (predict(past, between, pushed) - predicted)[:, -1, case.angles[0]].mean() / push
    return case.error(predicted, target), case.error(predicted[:, 0], target[:, 0]), float(response)


def predictors(name, case, seed, quick):
    model = fit_model(case.train, case.dt, case.angles, seed=seed)
    if name == CARTPOLE:
        yield "the true model", true_cartpole(case.dt)
    yield "dknd_ros", lambda *windows: np.array([model.predict(*one) for one in zip(*windows)])
    yield "ARX", peer_models.prepared(peer_models.arx, case)
    yield "SUBNET", peer_models.prepared(peer_models.subnet, case, 20 if quick else 3000)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    warnings.simplefilter("ignore")
    rows = []
    chosen = {CARTPOLE: cases.SIMULATED[CARTPOLE](args.seed)}
    with contextlib.suppress(FileNotFoundError):
        chosen[FURUTA] = real_logs.REAL[FURUTA]()
    for name, case in chosen.items():
        for label, predict in predictors(name, case, args.seed, args.quick):
            rows.append([name, label, *measure(case, predict)])
    common.table(["case", "model", "error", "at step 1", "response at step 20"], rows)


if __name__ == "__main__":
    main()
