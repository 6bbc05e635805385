"""`dknd`: Algorithm 1 of "Deep Koopman Learning using Noisy Data", with the paper's settings."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from dknd_ros.data.readings import DataError
from dknd_ros.learning.dknd.losses import Koopman
from dknd_ros.learning.task import Fitted, Task
from dknd_ros.model.linear import linear_rollout
from dknd_ros.model.onestep import LAYERS, OneStep, encode, lift
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import HORIZON, Series

EPOCHS = 10_000
LEARNING_RATE = 1e-5
ACCURACY = 1e-4
HELD_OUT = 0.2  # the last part of the data


def build_network(inputs: int, outputs: int, seed: int) -> nn.Sequential:
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        hidden = [nn.Linear(inputs, 512), nn.ReLU(), nn.Linear(512, 128), nn.ReLU()]
        return nn.Sequential(*hidden, nn.Linear(128, outputs))


def minimise(
    network: nn.Module,
    loss: Callable[[], torch.Tensor],
    go_on: Callable[[float], bool],
    epochs: int = EPOCHS,
) -> None:
    """Full-batch Adam, until the loss is below the paper's terminal accuracy."""
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE, fused=True)
    for epoch in range(epochs):
        if not go_on(epoch / epochs):
            return
        optimiser.zero_grad()
        value = loss()
        if not ACCURACY <= value < np.inf:
            return
        value.backward()
        optimiser.step()


def train(
    network: nn.Sequential,
    series: Series,
    pairs: np.ndarray,
    go_on: Callable[[float], bool],
    noise_term: bool = True,
    epochs: int = EPOCHS,
) -> dict[str, np.ndarray]:
    """Algorithm 1 on the steps from the samples `pairs` to their successors; the model's arrays."""
    angles, device = series.angles, next(network.parameters()).device
    encoded = encode(series.states[: pairs.max() + 2], angles)
    inputs = torch.tensor(encoded, dtype=torch.float32, device=device)
    U, Y = (torch.tensor(x[pairs].T, device=device) for x in (series.commands, encoded))
    now = torch.tensor(pairs, device=device)

    def loss() -> torch.Tensor:
        G = network(inputs).double()
        koopman = Koopman(G[now].T, G[now + 1].T, U, Y)
        return koopman.fit_loss() + koopman.noise_loss() if noise_term else koopman.fit_loss()

    minimise(network, loss, go_on, epochs)
    layers = [
        torch.column_stack([layer.weight, layer.bias]).detach().cpu().double().numpy()
        for layer in network
        if isinstance(layer, nn.Linear)
    ]
    return {**dict(zip(LAYERS, layers)), **_closed_form(layers, series, pairs)}


def _closed_form(
    layers: list[np.ndarray], series: Series, pairs: np.ndarray
) -> dict[str, np.ndarray]:
    """A, B, C by least squares on z. An angle adds up its changes and drives nothing itself."""
    angles, (n, m) = series.angles, (series.states.shape[1], series.commands.shape[1])
    z, following = (lift(layers, series.states[rows], angles)[0] for rows in (pairs, pairs + 1))
    size, raw = z.shape[1], len(layers[-1]) + np.arange(len(angles))
    following[:, raw] -= z[:, raw]
    z[:, raw] = 0
    both = np.linalg.lstsq(np.hstack([z, series.commands[pairs]]), following, rcond=1e-10)[0].T
    both[raw, raw] = 1
    both[-1] = np.eye(size + m)[size - 1]
    C = np.linalg.lstsq(z, series.states[pairs], rcond=1e-10)[0].T.reshape(n, size)
    C[angles] = np.eye(size)[raw]
    return {"A": both[:, :size], "B": both[:, size:], "C": C}


def fit(task: Task) -> Fitted:
    series = task.series
    width = series.states.shape[1] + len(series.angles)
    network = build_network(width, width + 2, task.seed)
    if task.earlier:
        for name, layer in zip(LAYERS, (m for m in network if isinstance(m, nn.Linear))):
            weights = torch.tensor(task.earlier.arrays[name])
            layer.load_state_dict({"weight": weights[:, :-1], "bias": weights[:, -1]})
    steps = np.flatnonzero(series.after > 0)
    pairs, tests = np.split(steps, [round((1 - HELD_OUT) * len(steps))])
    epochs = EPOCHS // 5 if task.earlier else EPOCHS
    try:
        arrays = train(network.to(task.device), series, pairs, task.go_on, epochs=epochs)
    except (torch.linalg.LinAlgError, np.linalg.LinAlgError) as error:
        raise DataError(
            "dknd needs lifted states and commands of full rank, and this data's are not; "
            "use dknd_multistep"
        ) from error
    held_out = series.windows(tests[:: -(-len(tests) // 1000)], 2 * HORIZON)
    dynamics = OneStep(arrays, series.angles)
    z = dynamics.start(held_out.past, held_out.past_commands, held_out.first).z
    linear = linear_rollout(arrays["A"], arrays["B"], arrays["C"], z, held_out.plans)
    errors = measures.errors(measures.forecast(dynamics, held_out), held_out)
    return Fitted(arrays, held_out, errors, measures.errors(linear, held_out))
