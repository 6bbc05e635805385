"""From past samples to the state s of `steps.py`, in symbols: `Model.start`.

A past has a fixed number of rows. Those before row `first` repeat it, and count for nothing.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from dknd_ros.model.body import Body
from dknd_ros.model.gauge import RECKONED
from dknd_ros.model.model import Model
from dknd_ros.model.multistep import Multistep
from dknd_ros.model.network import Network
from dknd_ros.model.outdoors import Outdoors
from dknd_ros.model.paths import HISTORY
from dknd_ros.model.spikes import bridge, neighbours, spike_limits
from dknd_ros.model.symbolic import weather
from dknd_ros.model.symbolic.parts import (
    features,
    picked,
    rotated,
    sums_to_end,
    times,
    turned,
    turns,
    wrapped,
)
from dknd_ros.model.symbolic.recent import mix


def start_function(name: str, model: Model, history: int) -> ca.Function:
    """s from states (n, history) and the commands that follow each (m, history), of which the
    first `count` columns are given. The newest sample's command is not read."""
    motion, n, m = model.motion, len(model.states), len(model.commands)
    states, commands = ca.MX.sym("states", n, history), ca.MX.sym("commands", m, history)
    count = ca.MX.sym("count")
    first = history - count
    rows = ca.fmax(ca.DM(range(history)) - first, 0)
    past, between = _despiked(model, picked(states.T, rows)), picked(commands.T, rows)
    if isinstance(motion, Outdoors):
        s = _outdoors(motion, past, between, first)
    else:
        s = _body(motion, past, between, first)
    return ca.Function(name, [states, commands, count], [ca.densify(s)])


def _despiked(model: Model, past: Any) -> Any:
    """`spikes.despiked`."""
    columns, around = ca.horzsplit(past), neighbours(past.size1()).tolist()
    for i, (column, limit) in enumerate(zip(columns, spike_limits(model))):
        gaps = [column[rows] - column for rows in around]
        gaps = [*map(wrapped, gaps)] if i in model.angles else gaps
        columns[i] = column + bridge(gaps, limit, ca.fmin, ca.fmax)
    return ca.horzcat(*columns)


def _outdoors(motion: Outdoors, past: Any, commands: Any, first: Any) -> Any:
    layout, arrays, dt, size = motion.layout, motion.gauge.arrays, motion.dt, past.size1()
    rates = _rates(past[:, layout.pose], first, motion)
    heading = -dt * ca.vertcat(sums_to_end(rates[:, 2]), 0)
    if layout.twist:
        twist = past[:, layout.twist]
    else:
        twist = picked(rates, ca.fmin(ca.fmax(ca.DM(range(size)) - 1, first), size - 2))
        heading -= twist[:, 2] * dt / 2
    window = min(size, motion.body.history)
    found = weather.estimate(twist, heading, commands[:-1, :], first, arrays, dt, window)
    current, push = (
        ca.horzcat(*rotated(part[:-1, 0], part[:-1, 1], -heading[-window:])) for part in found
    )
    own = ca.horzcat(twist[-window:, :2] - current, twist[-window:, 2])
    core = ca.horzcat(own, *(past[-window:, i] for i in layout.others))
    pushed = ca.horzcat(commands[-window:, :], push)
    s = _body(motion.body, core, pushed, ca.fmax(first - size + window, 0))
    pose = _newest_pose(motion, past[-RECKONED:, :], ca.fmax(first - size + RECKONED, 0))
    return ca.vertcat(s, own[-1, :].T, pose, *(turned(part[-1, :], pose[2]) for part in found))


def _rates(poses: Any, first: Any, motion: Outdoors) -> Any:
    """`without_jumps` of the `strides` per second; zero before `first`."""
    limits, count = motion.gauge.arrays["jump_limits"], poses.size1() - 1
    dx, dy, turn = ca.horzsplit(ca.diff(poses, 1, 0))
    turn = wrapped(turn)
    rates = ca.horzcat(*rotated(dx, dy, -poses[:-1, 2] - turn / 2), turn) / motion.dt
    rows = ca.DM(range(count))
    given = ca.repmat(rows >= first, 1, 3)
    # Extremes of either sign in turn leave the median of fewer than five as it is.
    filled = ca.if_else(given, rates, ca.repmat(1e300 * (ca.fmod(first - rows, 2) - 0.5), 1, 3))
    oldest = ca.fmin(ca.fmax(rows - 2, first), count - 5)
    five = [picked(filled, oldest + k) for k in range(5)]
    for end in (4, 3, 2):  # bubble the largest three up
        for k in range(end):
            five[k : k + 2] = ca.fmin(*five[k : k + 2]), ca.fmax(*five[k : k + 2])

    def beyond(values: Any, limit: np.ndarray) -> Any:
        return ca.repmat(ca.sum2(ca.fabs(values) > ca.repmat(ca.MX(ca.DM(limit).T), count)), 1, 3)

    around = ca.if_else(beyond(five[2], limits[1]), 0, five[2])
    return given * ca.if_else(beyond(rates - around, limits[0]), around, rates)


def _newest_pose(motion: Outdoors, past: Any, first: Any) -> Any:
    layout, arrays = motion.layout, motion.gauge.arrays
    poses, steps = past[:, layout.pose], past.size1() - 1
    rates, rows = _rates(poses, first, motion), ca.DM(range(steps))
    if layout.twist:
        twist = past[:, layout.twist]
        expected = ca.horzcat(twist[:-1, :], twist[1:, :]) @ arrays["stride"].T
    else:
        expected = picked(rates, ca.fmin(ca.fmax(rows - 1, first), steps - 1))
    memory = arrays["pose_memory"][::-1, [0, 0, 2]]
    surplus = motion.dt * (rates - expected) * ca.repmat(rows >= first, 1, 3) * memory
    heading = poses[-1, 2] - sums_to_end(wrapped(ca.diff(poses[:, 2])))
    back = ca.horzcat(*rotated(surplus[:, 0], surplus[:, 1], heading), surplus[:, 2])
    return (poses[-1, :] - ca.sum1(back)).T


def _body(body: Body, past: Any, commands: Any, first: Any) -> Any:
    if not isinstance(body.dynamics, Multistep):
        return past[-1, :].T
    columns = ca.horzsplit(past)
    for i in body.scaling.angles:
        columns[i] = past[-1, i] - ca.vertcat(sums_to_end(wrapped(ca.diff(columns[i]))), 0)
    past, between = ca.horzcat(*columns).T, commands[:-1, :].T
    start = _fitted(body, body.dynamics)
    if body.recent:
        return mix(body, start, past, between, first)
    padding = ca.fmax(first - past.size2() + HISTORY, 0)
    return start(past[:, -HISTORY:], between[:, 1 - HISTORY :], padding)[0]


def _fitted(body: Body, dynamics: Multistep) -> ca.Function:
    """`Multistep.start` and its record, of unwrapped samples in columns."""
    scaling, first = body.scaling, ca.MX.sym("first")
    past = ca.MX.sym("past", len(scaling.state_mean), HISTORY)
    between = ca.MX.sym("between", len(scaling.command_mean), HISTORY - 1)
    z, states = [_delays(body, dynamics.lags, past, between, HISTORY - first)], []
    record = ca.MX(0, HISTORY)
    if network := dynamics.network:
        whole = turns(scaling, past[:, -1])
        measured = (past - whole - scaling.state_mean) / ca.MX(ca.DM(scaling.state_scale))
        state, record = _observed(network, measured, between, first)
        if len(dynamics.lifted):
            s, u = ca.MX.sym("s", network.size), ca.MX.sym("u", between.size1())
            lifted = features(network, 0, s, u)[dynamics.lifted.tolist()]
            last = ca.if_else(first < HISTORY - 1, between[:, -1], scaling.command_mean)
            z.append(ca.Function("lifted", [s, u], [lifted])(state[:, 0], last))
        shift = ca.vertcat(whole / scaling.state_scale, ca.DM.zeros(network.size - whole.numel()))
        states = [ca.vec(state + shift)]
    return ca.Function("start", [past, between, first], [ca.vertcat(*z, 1, *states), record])


def _delays(body: Body, lags: int, past: Any, between: Any, count: Any) -> Any:
    """`lift_delays` and `fill_in`, of samples in columns."""
    scaling, (n, m), angles = body.scaling, (past.size1(), between.size1()), body.scaling.angles
    samples = [past[:, -1 - k] for k in range(lags)] + [between[:, -k] for k in range(1, lags)]
    trig = [function(past[i, -1]) for function in (ca.sin, ca.cos) for i in angles]
    delays, spare = ca.vertcat(*samples, *trig, 1), np.zeros(len(trig) + 1)
    centre = ca.vertcat(*(past[i, -1] if i in angles else scaling.state_mean[i] for i in range(n)))
    mean = ca.vertcat(
        ca.repmat(centre, lags), np.r_[np.tile(scaling.command_mean, lags - 1), spare]
    )
    scale = np.r_[
        np.tile(scaling.state_scale, lags), np.tile(scaling.command_scale, lags - 1), spare + 1
    ]
    age = np.r_[np.arange(lags).repeat(n), np.arange(1, lags).repeat(m), spare]
    # With the newest first, one Cholesky factor holds the regressions for every length of past.
    order = np.argsort(age, kind="stable")
    factor = np.linalg.cholesky(
        body.arrays["moments"][np.ix_(order, order)] + 1e-6 * np.eye(len(age))
    )
    back, known = np.argsort(order), ca.DM(age) < count
    news = np.linalg.inv(factor)[np.ix_(back, back)] @ (known * (delays - mean) / scale)
    likeliest = factor[np.ix_(back, back)] @ (known * news) * scale + mean
    return ca.if_else(known, delays, likeliest)[:-1]


def _observed(network: Network, measured: Any, between: Any, first: Any) -> Any:
    """`Network.observe`: the states (d, E) and the record, from scaled samples in columns."""
    n, m, size = measured.size1(), between.size1(), network.size
    state, y, u = ca.MX.sym("s", size, network.members), ca.MX.sym("y", n), ca.MX.sym("u", m)
    age = ca.MX.sym("age")  # of the past at this sample
    following, record = [], []
    for member in range(network.members):
        found = features(network, member, state[:, member], u)
        ahead = state[:, member] + times(network.outer[member], found)
        record += [found[size:], error := y - ahead[:n]]
        ahead += network.gain[member] @ ca.vertcat(error, error / ca.fmax(age, 1))
        following.append(ca.if_else(age > 0, ahead, ca.vertcat(y, ca.DM.zeros(size - n))))
    step = ca.Function("observe", [state, y, u, age], [ca.horzcat(*following), ca.vertcat(*record)])
    ages = ca.DM(range(HISTORY)).T - first
    states, records = step.mapaccum(HISTORY)(0, measured, ca.horzcat(between[:, 0], between), ages)
    return states[:, -network.members :], records
