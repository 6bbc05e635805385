"""What the symbolic forms share. A series of samples has a row for each, as in numpy."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from dknd_ros.model.network import Network
from dknd_ros.model.scaling import Scaling


def times(matrix: np.ndarray, vector: Any) -> Any:
    """SX drops the zeros by itself. In MX, a dense product makes shorter and faster C."""
    weights = ca.DM(matrix)
    return (ca.sparsify(weights) if np.mean(matrix == 0) > 0.5 else weights) @ vector


def rotated(x: Any, y: Any, angle: Any) -> tuple[Any, Any]:
    cos, sin = ca.cos(angle), ca.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def turned(vector: Any, angle: Any) -> Any:
    return ca.vertcat(*rotated(vector[0], vector[1], angle))


def wrapped(angle: Any) -> Any:
    return angle - 2 * np.pi * ca.floor(angle / (2 * np.pi) + 0.5)


def turns(scaling: Scaling, state: Any) -> Any:
    """`Scaling.turns` of one state."""
    whole = ca.MX.zeros(state.numel())
    for i in scaling.angles:
        whole[i] = (angle := state[i] - scaling.state_mean[i]) - wrapped(angle)
    return whole


def picked(series: Any, rows: Any) -> Any:
    """The rows with these numbers, which may be symbols."""
    return ca.horzcat(*(column.nz[ca.MX(rows)] for column in ca.horzsplit(series)))


def held(series: Any, first: Any) -> Any:
    """The series with its row `first` in place of those before it."""
    return picked(series, ca.fmax(ca.DM(range(series.size1())), first))


def sums_to_end(column: Any) -> Any:
    """Each value plus all those after it."""
    for power in range((column.numel() - 1).bit_length()):
        column += ca.vertcat(column[2**power :], ca.DM.zeros(2**power))
    return column


def features(network: Network, member: int, state: Any, u: Any) -> Any:
    """[x, tanh, products] of one network."""
    scaling = network.scaling
    commands = ca.vertcat((u - scaling.command_mean) / scaling.command_scale, 1)
    angles = [(state[i] * scaling.state_scale[i], scaling.state_scale[i]) for i in scaling.angles]
    x = ca.vertcat(
        state,
        *(ca.sin(angle) / scale for angle, scale in angles),
        *((ca.cos(angle) - 1) / scale for angle, scale in angles),
        times(network.mixer[member], commands),
        1,
    )
    p = times(network.inner[member], ca.fmin(ca.fmax(x, network.low), network.high))
    h, r = network.units, network.products
    ends = np.cumsum([0, h, r, r - network.kinks, network.kinks])
    tanh, left, right, signed = ca.vertsplit(p, ends.tolist())
    return ca.vertcat(x, ca.tanh(tanh), left * ca.vertcat(right, ca.fabs(signed)))
