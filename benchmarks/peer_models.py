"""Other people's methods. Each takes episodes and returns predict(past_y, past_u, plans)."""

import contextlib
import io
import itertools
import os
import tempfile
from unittest import mock

import numpy as np

from benchmarks.cases import HORIZON


def _stepwise(next_state):
    """A rollout from a one-step rule over the past states and the commands up to the newest."""

    def predict(past_y, past_u, plans):
        y, u = past_y, past_u
        for k in range(plans.shape[1]):
            u = np.concatenate([u, plans[:, k : k + 1]], 1)
            y = np.concatenate([y, np.clip(next_state(y, u), -1e6, 1e6)[:, None]], 1)
        return y[:, past_y.shape[1] :]

    return predict


def last_state(_episodes):
    return _stepwise(lambda y, _: y[:, -1])


def _design(y, u, lags):
    recent = np.concatenate([y[:, -lags:], u[:, -lags:]], 2).reshape(len(y), -1)
    return np.column_stack([recent, np.ones(len(y))])


def _regression(episodes, lags):
    rows = [
        (y[t - lags : t], u[t - lags : t], y[t]) for y, u in episodes for t in range(lags, len(y))
    ]
    y, u, target = map(np.array, zip(*rows))
    return _design(y, u, lags), target


def arx(episodes, lags=10, ridge=1e-3):
    x, target = _regression(episodes, lags)
    weights = np.linalg.solve(x.T @ x + ridge * np.eye(x.shape[1]), x.T @ target)
    return _stepwise(lambda y, u: _design(y, u, lags) @ weights)


FORGETTING = (1.0, 0.999, 0.995)


def recursive_arx(episodes, forgetting, pasts, lags=10, ridge=1e-3):
    """ARX that goes on learning through each test run. `pasts` is each window's run so far."""
    x, target = _regression(episodes, lags)
    trained, weights, seen = (x.T @ x, x.T @ target), [], np.inf
    for y, u in pasts:
        if len(y) <= seen:  # another run begins
            (gram, moment), seen = trained, lags
        x, target = _regression([(y[seen - lags :], u[seen - lags :])], lags)
        kept, aged = forgetting ** len(x), x.T * forgetting ** np.arange(len(x))[::-1]
        gram, moment, seen = kept * gram + aged @ x, kept * moment + aged @ target, len(y)
        weights.append(np.linalg.solve(gram + ridge * np.eye(len(gram)), moment))
    return _stepwise(lambda y, u: np.einsum("bp,bpn->bn", _design(y, u, lags), weights))


def dmdc(episodes):
    return arx(episodes, lags=1, ridge=1e-9)


# Delays, degree, whether the delays come before the polynomial, and ridge.
PYKOOP_SETTINGS = [
    (*shape, alpha)
    for shape, alpha in itertools.product(
        [(9, 1, True), (0, 2, True), (0, 3, True), (1, 2, True), (3, 2, True), (9, 2, False)],
        [1e-2, 10.0],
    )
]


def pykoop(episodes, delays, degree, delays_first, alpha):
    import pykoop as pk

    steps = [("delay", pk.DelayLiftingFn(delays, delays)), ("poly", pk.PolynomialLiftingFn(degree))]
    pipeline = pk.KoopmanPipeline(steps if delays_first else steps[::-1], pk.Edmd(alpha=alpha))
    table = np.vstack(
        [
            np.column_stack([np.full(len(y), i), y, u])
            for i, (y, u) in enumerate(episodes)
            if len(y) > delays + 1
        ]
    )
    pipeline.fit(table, n_inputs=episodes[0][1].shape[1], episode_feature=True)

    def next_state(y, u):
        # All windows go in as one long episode, which is far quicker than one episode each.
        rows = np.concatenate([y[:, -delays - 1 :], u[:, -delays - 1 :]], 2)
        rows = rows.reshape(-1, rows.shape[2])
        predicted = pipeline.predict(np.column_stack([np.zeros(len(rows)), rows]))
        return predicted[:: delays + 1, 1:]

    return _stepwise(next_state)


def subnet(episodes, steps=3000, seed=0, lags=10):
    """deepSI's SUBNET, keeping the checkpoint best over 20 steps on the last 15 % of each run."""
    import deepSI
    import torch
    from nonlinear_benchmarks import Input_output_data as Data

    torch.manual_seed(seed)
    span = lags + HORIZON

    def windows(y, u, first):
        starts = range(first, len(y) - span + 1, 2)
        return [Data(u=u[t : t + span], y=y[t : t + span]) for t in starts]

    train, checks = [], []
    for y, u in episodes:
        cut = int(0.85 * len(y))
        if cut > span:
            train.append(Data(u=u[:cut], y=y[:cut]))
            checks += windows(y, u, cut - lags)
    if not checks:  # no run is long enough for that, so every seventh is held out
        long = [(y, u) for y, u in episodes if len(y) > span]
        train = [Data(u=u, y=y) for i, (y, u) in enumerate(long) if i % 7]
        checks = [window for y, u in long[::7] for window in windows(y, u, 0)]
    nu, ny, norm = deepSI.get_nu_ny_and_auto_norm(train)
    model = deepSI.SUBNET(nu, ny, norm, na=lags, nb=lags)
    batch = min(256, sum(len(run) - span + 1 for run in train))
    with (
        tempfile.TemporaryDirectory() as home,  # it writes checkpoints under the home folder
        mock.patch.dict(os.environ, HOME=home),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        deepSI.fit(model, train, checks, n_its=steps, T=HORIZON, batch_size=batch, val_freq=100)

    def predict(past_y, past_u, plans):
        u = np.concatenate([past_u, plans, plans[:, -1:]], 1)
        now = past_y.shape[1]
        inputs = (u[:, now - lags : now], past_y[:, -lags:], u[:, now:])
        with torch.no_grad():
            return model(*(torch.tensor(x, dtype=torch.float32) for x in inputs)).double().numpy()

    return predict


def prepared(method, case, *settings):
    """Fit a peer on standardised signals, with sine and cosine for angles that go round."""
    angles = list(case.angles) if case.wraps else []

    def encode(y):
        y = np.concatenate([y, np.cos(y[..., angles])], -1)
        y[..., angles] = np.sin(y[..., angles])
        return y

    y = np.concatenate([encode(y) for y, _ in case.train])
    u = np.concatenate([u for _, u in case.train])
    y_mean, y_std, u_mean, u_std = y.mean(0), y.std(0) + 1e-12, u.mean(0), u.std(0) + 1e-12

    def standardised(runs):
        scaled = (((encode(y) - y_mean) / y_std, (u - u_mean) / u_std) for y, u in runs)
        return [tuple(map(np.ascontiguousarray, run)) for run in scaled]

    if method is recursive_arx:
        settings += (standardised((y[: t + 1], u[:t]) for (y, u, _), t in case.moments()),)
    inner = method(standardised(case.train), *settings)

    def predict(past_y, past_u, plans):
        n = past_y.shape[2]
        scaled = (past_u - u_mean) / u_std, (plans - u_mean) / u_std
        y = inner((encode(past_y) - y_mean) / y_std, *scaled) * y_std + y_mean
        y[..., angles] = np.arctan2(y[..., angles], y[..., n:])
        return y[..., :n]

    return predict
