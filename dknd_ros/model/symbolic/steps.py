"""A model as a state-space system in symbols."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dknd_ros.model import arx
from dknd_ros.model.body import Body
from dknd_ros.model.multistep import Multistep
from dknd_ros.model.onestep import LAYERS
from dknd_ros.model.outdoors import Departure, Outdoors
from dknd_ros.model.paths import ADAPTING, NEWEST, Start
from dknd_ros.model.symbolic.parts import features, times, turned


class Form(NamedTuple):
    """A state-space model in symbols."""

    s: Any
    following: Any  # s⁺, of s and the commands
    x: Any
    initial: Callable[[Any], np.ndarray]  # s, from a start


class CasadiModel:
    """s⁺ = step(s, u) and x = output(s), from s = initial(past_states, past_commands).

    Stepping and reading out gives what `Model.predict` gives. s has `size` entries.
    """

    def __init__(self, motion: Body | Outdoors, start: Callable[..., Any], commands: int) -> None:
        u = ca.SX.sym("u", commands)
        form = state_space(motion, u)
        self._start, self._initial = start, form.initial
        self.size = form.s.numel()
        self.step = ca.Function("step", [form.s, u], [form.following], ["s", "u"], ["s_next"])
        self.output = ca.Function("output", [form.s], [form.x], ["s"], ["x"])

    def initial(self, past_states: ArrayLike, past_commands: ArrayLike) -> np.ndarray:
        """s (size,) at the newest sample."""
        return self._initial(self._start(past_states, past_commands))


def state_space(motion: Body | Outdoors, u: Any) -> Form:
    """In the same kind of symbols as the commands u, SX or MX."""
    return _outdoors(motion, u) if isinstance(motion, Outdoors) else _body(motion, u)


def _outdoors(motion: Outdoors, u: Any) -> Form:
    """s is the core's, then its twist, the pose, the current and the push, these on the map."""
    twist, pose, current, push = (u.sym("w", size) for size in (3, 3, 2, 2))
    core = _body(motion.body, ca.vertcat(u, turned(push, -pose[2])))
    after = ca.substitute(core.x, core.s, core.following)[:3]
    stride = times(motion.before, twist) + times(motion.after, after)
    moved = ca.vertcat(turned(stride, pose[2] + stride[2] / 2) + motion.dt * current, stride[2])
    layout, over_ground = motion.layout, twist + ca.vertcat(turned(current, -pose[2]), 0)
    places = [*layout.pose, *layout.others, *layout.twist]
    others = (core.x[i] for i in range(3, core.x.numel()))
    x = ca.vertcat(pose, *others, over_ground)[np.argsort(places).tolist()]

    def initial(start: Departure) -> np.ndarray:
        on_map = np.array([start.current, start.push]) * np.exp(1j * start.pose[2])
        own = core.initial(start.core), start.core.newest[0, :3]
        return np.concatenate([*own, start.pose, on_map.view(float)])

    following = ca.vertcat(core.following, after, pose + moved, current, push)
    return Form(ca.vertcat(core.s, twist, pose, current, push), following, x, initial)


def _body(body: Body, u: Any) -> Form:
    if not isinstance(body.dynamics, Multistep):
        return _onestep(body, u)
    if body.recent:
        return _mixed(body, u)
    parts = multistep(body, u)
    shares = np.delete(body.dynamics.shares, [ADAPTING, NEWEST], 0)
    return parts._replace(x=ca.sum2(parts.x * shares.T))


def unmixed(body: Body) -> np.ndarray:
    """The end of s that leaves the whole prediction to the fitted model."""
    assert isinstance(body.dynamics, Multistep)
    n, m = len(body.scaling.state_mean), len(body.scaling.command_mean)
    p = arx.width(n, m)
    zeros = p - m - 1 + p * n + np.prod(expected_shape(body))
    return np.r_[np.zeros(zeros), body.dynamics.shares.ravel()]


def expected_shape(body: Body) -> tuple[int, int]:
    """(f, E n) of the weights that give the networks' expected misses; empty if it has none."""
    members, f, _ = body.arrays.get("feature_moments", np.zeros((0, 0, 0))).shape
    return f, members * len(body.scaling.state_mean)


def adapting_step(weights: Any, delays: Any, u: Any) -> Any:
    """The next delays of the linear model with these weights (p, n); see `arx.as_linear`."""
    edge = arx.LAGS * weights.size2()
    past = ca.vertcat(delays[:edge], u, delays[edge:], 1)
    return ca.vertcat(weights.T @ past, past[: edge - weights.size2()], past[edge : -1 - u.numel()])


def _mixed(body: Body, u: Any) -> Form:
    """s is the fitted model's, the adapting linear model's delays, and then what stays constant:
    that one's weights, those of the expected misses, and the shares. The newest state's stands for
    all that is a mere offset."""
    parts = multistep(body, u, expected := u.sym("e", *expected_shape(body)))
    (n, count), m = parts.x.shape, u.numel()
    p = arx.width(n, m)
    delays, weights, shares = u.sym("d", p - m - 1), u.sym("w", p, n), u.sym("share", n, count + 2)
    constant = ca.veccat(weights, expected, shares)
    x = ca.sum2(shares * ca.horzcat(parts.x[:, 0], delays[:n], np.ones(n), parts.x[:, 1:]))

    def initial(start: Start) -> np.ndarray:
        if not (mix := start.mix):
            return np.r_[parts.initial(start), unmixed(body)]
        given, newest = mix.shares.copy(), start.newest[0]
        given[NEWEST] = given[ADAPTING] * body.scaling.turns(newest) + given[NEWEST] * newest
        misses = np.zeros(expected.shape) if mix.expected is None else mix.expected
        return np.concatenate([parts.initial(start), mix.z[:-1], mix.weights, misses, given], None)

    following = ca.vertcat(parts.following, adapting_step(weights, delays, u), constant)
    return Form(ca.vertcat(parts.s, delays, constant), following, x, initial)


def multistep(body: Body, u: Any, expected: Any = None) -> Form:
    """The fitted model's parts. s is z, then each network's state; x has a column for each."""
    dynamics, scaling = body.dynamics, body.scaling
    assert isinstance(dynamics, Multistep)
    network, linear, n = dynamics.network, dynamics.linear, len(scaling.state_mean)
    z = u.sym("z", len(linear.A))
    parts, following = [z], [times(linear.A, z) + times(linear.B, u)]
    x = [times(linear.C, z)]
    for member in range(network.members if network else 0):
        assert network
        state = u.sym(f"s{member}", network.size)
        parts.append(state)
        found = features(network, member, state, u)
        following.append(state + times(network.outer[member], found))
        if expected is not None and expected.numel():
            misses = expected[:, member * n : (member + 1) * n].T @ found[network.size :]
            following[-1] += times(network.next_gain[member], misses)
        x.append(state[:n] * scaling.state_scale + scaling.state_mean)

    def initial(start: Start) -> np.ndarray:
        if start.state is None:
            return start.z[0]
        states = start.state[..., 0].copy()
        states[:, :n] += scaling.turns(start.newest) / scaling.state_scale
        return np.r_[start.z[0], states.ravel()]

    return Form(ca.vertcat(*parts), ca.vertcat(*following), ca.horzcat(*x), initial)


def _onestep(body: Body, u: Any) -> Form:
    arrays, indices = body.arrays, body.scaling.angles
    x = u.sym("s", len(arrays["C"]))
    angles = [x[i] for i in indices]
    sines, cosines = [ca.sin(angle) for angle in angles], [ca.cos(angle) for angle in angles]
    g = ca.vertcat(*(ca.sin(x[i]) if i in indices else x[i] for i in range(x.numel())), *cosines)
    for name in LAYERS:
        g = times(arrays[name], ca.vertcat(g, 1))
        g = g if name == LAYERS[-1] else ca.fmax(g, 0)
    z = ca.vertcat(g, *angles, *sines, *cosines, 1)
    following = times(arrays["C"] @ arrays["A"], z) + times(arrays["C"] @ arrays["B"], u)
    return Form(x, following, x, lambda start: start.newest[0])
