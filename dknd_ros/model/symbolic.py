"""A model as CasADi functions, for acados, do-mpc and CasADi's own solvers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dknd_ros.model.multistep import Multistep
from dknd_ros.model.network import Network
from dknd_ros.model.onestep import LAYERS

try:
    import casadi as ca
except ImportError as error:
    raise ImportError("to_casadi needs CasADi: pip install casadi") from error

if TYPE_CHECKING:
    from dknd_ros.model.model import Model


class CasadiModel:
    """s⁺ = step(s, u) and x = output(s), from s = initial(past_states, past_commands).

    Stepping and reading out gives what `Model.predict` gives. s has `size` entries.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        dynamics = model.dynamics
        u = ca.SX.sym("u", len(model.commands))
        if isinstance(dynamics, Multistep):
            s, following, x = _multistep(model, dynamics, u)
        else:
            s = x = ca.SX.sym("s", len(model.states))
            following = _onestep(model, s, u)
        self.size = s.numel()
        self.step = ca.Function("step", [s, u], [following], ["s", "u"], ["s_next"])
        self.output = ca.Function("output", [s], [x], ["s"], ["x"])

    def initial(self, past_states: ArrayLike, past_commands: ArrayLike) -> np.ndarray:
        """s (size,) at the newest sample."""
        model = self._model
        start = model.start(past_states, past_commands)
        if not isinstance(model.dynamics, Multistep):
            return start.newest[0]
        if start.state is None:
            return start.z[0]
        scaling, states = model.scaling, start.state[..., 0].copy()
        states[:, : len(model.states)] += scaling.turns(start.newest) / scaling.state_scale
        return np.r_[start.z[0], states.ravel()]


def _times(matrix: np.ndarray, vector: Any) -> Any:
    return ca.mtimes(ca.sparsify(ca.DM(matrix)), vector)


def _multistep(model: Model, dynamics: Multistep, u: Any) -> tuple[Any, Any, Any]:
    """s is z, then each network's state."""
    network, scaling = dynamics.network, model.scaling
    z = ca.SX.sym("z", len(model.A))
    parts, following = [z], [_times(model.A, z) + _times(model.B, u)]
    x = _times((1 - dynamics.blend)[:, None] * model.C, z)
    for member in range(network.members if network else 0):
        assert network
        state = ca.SX.sym(f"s{member}", network.size)
        parts.append(state)
        following.append(_network_step(model, network, member, state, u))
        theirs = state[: len(model.states)] * scaling.state_scale + scaling.state_mean
        x += theirs * (dynamics.blend / network.members)
    return ca.vertcat(*parts), ca.vertcat(*following), x


def _network_step(model: Model, network: Network, member: int, state: Any, u: Any) -> Any:
    scaling = model.scaling
    commands = ca.vertcat((u - scaling.command_mean) / scaling.command_scale, 1)
    angles = [(state[i] * scaling.state_scale[i], scaling.state_scale[i]) for i in model.angles]
    x = ca.vertcat(
        state,
        *(ca.sin(angle) / scale for angle, scale in angles),
        *((ca.cos(angle) - 1) / scale for angle, scale in angles),
        _times(network.mixer[member], commands),
        1,
    )
    p = _times(network.inner[member], ca.fmin(ca.fmax(x, network.low), network.high))
    h, r = network.units, network.products
    units = [ca.tanh(p[i]) for i in range(h)] + [p[h + i] * p[h + r + i] for i in range(r)]
    return state + _times(network.outer[member], ca.vertcat(x, *units))


def _onestep(model: Model, x: Any, u: Any) -> Any:
    angles = [x[i] for i in model.angles]
    sines, cosines = [ca.sin(angle) for angle in angles], [ca.cos(angle) for angle in angles]
    inputs = (ca.sin(x[i]) if i in model.angles else x[i] for i in range(x.numel()))
    g = ca.vertcat(*inputs, *cosines)
    for name in LAYERS:
        g = _times(model.arrays[name], ca.vertcat(g, 1))
        g = g if name == LAYERS[-1] else ca.fmax(g, 0)
    z = ca.vertcat(g, *angles, *sines, *cosines, 1)
    return _times(model.C @ model.A, z) + _times(model.C @ model.B, u)
