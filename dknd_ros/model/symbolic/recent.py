"""`Recent.start` in symbols, without the error bounds. Samples are columns here."""

from __future__ import annotations

from functools import cache, reduce
from typing import Any

import casadi as ca
import numpy as np

from dknd_ros.model import arx, recent
from dknd_ros.model.adaptation import SHARED
from dknd_ros.model.body import Body
from dknd_ros.model.paths import ADAPTING, HISTORY, NEWEST
from dknd_ros.model.scaling import Scaling
from dknd_ros.model.symbolic.adaptation import expected_misses
from dknd_ros.model.symbolic.parts import turns
from dknd_ros.model.symbolic.steps import adapting_step, expected_shape, multistep, unmixed

SQUARINGS = 48  # of a matrix, after which its growth gives its largest eigenvalue to 1e-12


def mix(body: Body, fitted_start: ca.Function, past: Any, between: Any, first: Any) -> Any:
    """s, from unwrapped states (n, P) and the commands (m, P - 1) between them."""
    assert body.recent
    size, scaling = past.size2(), body.scaling
    nows = recent.earlier_starts(size)[: recent.TRIALS]
    given = ca.DM(nows) - first >= arx.LAGS
    refits = _refitted(body, past, between, first, nows)
    likeness = _likeness(scaling, past, between, first)
    starts, expected = _observed(body, fitted_start, past, between, first)
    trial = _trial(body)
    products = ca.MX.zeros(trial.size_out(0))
    for k, now in enumerate(nows[1:].tolist(), 1):
        ahead = now + np.arange(recent.HORIZON)
        known, ahead = ahead < size - 1, np.minimum(ahead, size - 2)
        worth = known * body.recent.steps * np.exp((ahead + 2 - size) / recent.MEMORY)
        products += trial(
            starts[k],
            expected[k],
            _delays(scaling, past[:, : now + 1], between[:, :now]),
            refits[k],
            past[:, now],
            between[:, ahead.tolist()],
            past[:, (ahead + 1).tolist()],
            recent.STRIDE * worth * given[k] * likeness[now],
        )
    kept = 1 - (_radius(refits[0]) * body.recent.trust - recent.GROWTH[0]) / recent.GROWTH[1]
    tried = ca.fmax(ca.mmax(given * (nows[0] - nows)), 1)
    shares = _shares(body.recent)(products, tried, ca.fmin(ca.fmax(kept, 0), 1))
    newest = past[:, -1]
    shares[:, NEWEST] = shares[:, ADAPTING] * turns(scaling, newest) + shares[:, NEWEST] * newest
    mixed = ca.veccat(_delays(scaling, past, between), refits[0], expected[0], shares)
    return ca.vertcat(starts[0], ca.if_else(size - first >= recent.SHORTEST, mixed, unmixed(body)))


def _observed(
    body: Body, fitted_start: ca.Function, past: Any, between: Any, first: Any
) -> tuple[list[Any], list[Any]]:
    """`Recent._observed`: s and the weights of the expected misses, at each earlier start."""
    nows, starts, records, counted = recent.earlier_starts(past.size2()), [], [], []
    for now, before in zip(nows, [*nows[1:], 0]):
        back = np.maximum(now + np.arange(1 - HISTORY, 1), 0).tolist()
        padding = ca.fmin(ca.fmax(first - now + HISTORY - 1, 0), HISTORY - 1)
        s, record = fitted_start(past[:, back], between[:, back[:-1]], padding)
        starts.append(s)
        records.append(record[:, -recent.STRIDE :])
        rows = ca.DM(back[-recent.STRIDE - 1 : -1]).T
        counted.append(rows >= ca.fmax(first + arx.LAGS - 1, before))
    if "feature_moments" not in body.arrays or len(nows) <= SHARED:
        return starts, [ca.MX.zeros(*expected_shape(body))] * len(nows)
    counted = [marks * (nows[SHARED] - first >= arx.LAGS) for marks in counted]
    return starts, expected_misses(records, counted, body.arrays["feature_moments"])


def _likeness(scaling: Scaling, past: Any, between: Any, first: Any) -> Any:
    """`Recent._likeness`."""
    gaps = ca.vertsplit(ca.vertcat(past[:, :-1] - past[:, -1], between - between[:, -1]))
    for i in scaling.angles:
        gaps[i] = 2 * ca.sin(gaps[i] / 2)  # the chord
    given = first <= ca.DM(np.arange(between.size2()))
    mean = given / ca.fmax(ca.sum1(given), 1)
    scales = np.r_[scaling.state_scale, scaling.command_scale]
    distances = ca.sum1((ca.vertcat(*gaps) / ca.MX(ca.DM(scales))) ** 2)
    near = 1 / (1 + recent.UNLIKE * distances / (distances @ mean + 1e-9))
    return near / ca.fmax(near @ mean, 1e-300)


def _delays(scaling: Scaling, past: Any, between: Any) -> Any:
    """The adapting model's state at the newest sample."""
    shift = turns(scaling, past[:, -1])
    states = (past[:, -1 - k] - shift for k in range(arx.LAGS))
    return ca.vertcat(*states, *(between[:, -k] for k in range(1, arx.LAGS)))


def _trial(body: Body) -> ca.Function:
    """From one earlier moment: each signal's weighted products (R, R) of the models' misses."""
    assert body.recent
    scaling, n, m = body.scaling, len(body.scaling.state_mean), len(body.scaling.command_mean)
    u, expected = ca.MX.sym("u", m), ca.MX.sym("expected", *expected_shape(body))
    d, weights = ca.MX.sym("d", arx.width(n, m) - m - 1), ca.MX.sym("w", arx.width(n, m), n)
    plan, future = ca.MX.sym("plan", m, recent.HORIZON), ca.MX.sym("future", n, recent.HORIZON)
    newest, worth = ca.MX.sym("newest", n), ca.MX.sym("worth", recent.HORIZON)

    form = multistep(body, u, expected)
    models = [form.s, expected, d, weights]
    step = ca.Function("rivals", [*models, u], [form.following, adapting_step(weights, d, u)])
    output = ca.Function("fitted", [form.s], [form.x])
    s, delays, shift, misses = form.s, d, turns(scaling, newest), []
    for command, measured in zip(ca.horzsplit(plan), ca.horzsplit(future)):
        s, delays = step(s, expected, delays, weights, command)
        parts = output(s)
        each = ca.horzcat(parts[:, 0], delays[:n] + shift, newest, parts[:, 1:])
        misses.append(ca.vec(((each - measured) / ca.MX(ca.DM(scaling.state_scale))).T))
    limited = ca.fmax(ca.fmin(ca.horzcat(*misses), 1e3), -1e3)  # fmin takes NaN to 1e3 too
    products = []
    for one, shock in zip(ca.vertsplit_n(limited, n), body.recent.shock):
        least = reduce(ca.fmin, ca.vertsplit(one**2)).T
        products.append(one @ (one.T * (worth / (1 + least / shock))))
    return ca.Function("trial", [*models, newest, plan, future, worth], [ca.horzcat(*products)])


def _refitted(body: Body, past: Any, between: Any, first: Any, nows: np.ndarray) -> list[Any]:
    """The adapting model's weights (p, n), each from the samples up to one of these."""
    scaling, n, m, lags = body.scaling, past.size1(), between.size1(), arx.LAGS
    p = arx.width(n, m)
    mean = np.r_[np.tile(scaling.state_mean, lags), np.tile(scaling.command_mean, lags), 0]
    scale = np.r_[np.tile(scaling.state_scale, lags), np.tile(scaling.command_scale, lags), 1]

    total, counts = ca.MX.sym("sums", p, p + n), ca.MX.sym("counts")
    x, u = ca.MX.sym("x", n, lags + 1), ca.MX.sym("u", m, lags)
    regressors = ca.veccat(x[:, lags - 1 :: -1] - turns(scaling, x[:, -2]), u[:, ::-1], 1)
    row = ca.vertcat((regressors - mean) / scale, (x[:, -1] - x[:, -2]) / scaling.state_scale)
    add = ca.Function("add", [total, x, u, counts], [total + counts * row[:p] @ row.T])
    add_many = cache(add.fold)  # so that the C has one copy

    ridge = ca.MX.sym("ridge")
    whole = total + body.arrays["arx"] + ridge * np.eye(p, p + n)
    weights = ca.solve(whole[:, :p], whole[:, p:], "ldl") * (scaling.state_scale / scale[:, None])
    weights[-1, :] -= mean[None] @ weights
    solve = ca.Function("refit", [total, ridge], [weights + np.eye(p, n)])

    sums, oldest = [ca.MX.zeros(p, p + n)], 0
    for now in nows[::-1]:
        rows = np.arange(oldest, oldest := now - lags + 1)[:, None]
        states, commands = ((rows + np.arange(k)).ravel().tolist() for k in (lags + 1, lags))
        given = first <= ca.DM(rows).T
        sums.append(add_many(len(rows))(sums[-1], past[:, states], between[:, commands], given))
    largest = ca.mmax(ca.vertcat(*(ca.norm_inf(some) for some in sums[1:])))
    return [solve(some, 1e-12 * largest) for some in sums[:0:-1]]


def _shares(fixed: recent.Recent) -> ca.Function:
    """`Recent._shares` (n, R), from the trials' products."""
    n, count, _ = fixed.moves.shape
    tried, kept = map(ca.MX.sym, ("tried", "kept"))
    products, shares = ca.MX.sym("products", count, count * n), []
    for i, part in enumerate(ca.horzsplit(products, count)):
        moves, usual = ca.MX(ca.DM(fixed.moves[i])), fixed.usual[i]
        moves[:, ADAPTING] *= kept
        own = recent.CAUTION * ca.diag(part) / tried
        costs = own + fixed.linear_cost[i]
        costs[NEWEST] = fixed.newest_cost[i]
        moved = moves.T @ (part + ca.diag(own - ca.mmin(own)))
        steps = ca.solve(moved @ moves + ca.diag(costs), moved @ usual, "ldl")
        shares.append((usual - moves @ steps).T)
    return ca.Function("shares", [products, tried, kept], [ca.vertcat(*shares)])


def _radius(weights: Any) -> Any:
    """`Linear.radius` of the adapting model. CasADi has no eigenvalues, so it takes powers."""
    n = weights.size2()
    edge = arx.LAGS * n
    power, growth, share = ca.MX.sym("power", edge, edge), 0, 1.0
    size = ca.fmax(ca.norm_inf(power), 1e-300)
    square = ca.Function("square", [power], [(power / size) @ (power / size), ca.log(size)])
    power = ca.densify(ca.vertcat(weights[:edge, :].T, np.eye(edge - n, edge)))
    for _ in range(SQUARINGS):
        power, size = square(power)
        growth, share = growth + share * size, share / 2
    return ca.fmax(ca.exp(growth), 1)  # the constant in its state has the eigenvalue 1
