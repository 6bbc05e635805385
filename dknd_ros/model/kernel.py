"""`Steps.take` for many plans in single precision, compiled by numba.

numpy passes over the whole batch for each sum. Here a few plans go through all the sums of all
the steps while they are in the cache.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.linalg import block_diag

from dknd_ros.model.network import Network
from dknd_ros.model.paths import Push
from dknd_ros.model.steps import Steps

LANES, ROWS = 16, 6  # plans and outputs whose sums fit into the registers together
_FUSED = ["contract"]  # a product and its sum may be one instruction
_compiled = njit(fastmath={"contract", "arcp", "nsz"}, cache=True, error_model="numpy")


class _Given(NamedTuple):
    """What all plans share, in single precision. Weights have an axis of members first."""

    mixer: np.ndarray
    inner: np.ndarray  # its `live` columns
    following: np.ndarray
    impulses: np.ndarray
    mean: np.ndarray  # takes the members' signals to their share of a prediction
    free: np.ndarray
    start: np.ndarray  # (d, E, LANES)
    low: np.ndarray
    high: np.ndarray
    angle_scales: np.ndarray
    push: np.ndarray  # the fields of a Push, or none


def take(steps: Steps, network: Network, state: np.ndarray, push: Push | None) -> None:
    """From one state (E, d, 1), for at least LANES plans."""
    angles, row = np.array(network.scaling.angles, np.int64), network.members * LANES
    live = np.flatnonzero(network.low.any(1) | network.high.any(1))  # the rest is clipped to zero
    given = _Given(
        mixer=network.unscaled_mixer,
        inner=network.inner[..., live],
        following=network.next,
        impulses=steps.impulses[None],
        mean=block_diag(*steps.share.T)[None],
        free=steps.free,
        start=state.swapaxes(0, 1).repeat(LANES, 2),
        low=network.low[live],
        high=network.high[live],
        angle_scales=network.scaling.state_scale[angles],
        push=np.array(push or ()),
    )
    given = _Given(*(array.astype(np.float32, "C") for array in given))
    sizes = tuple(row * size for size in (1, network.inputs, network.units, network.kinks))
    _take(steps.inputs, given, live, angles, sizes, steps.states, steps.each)


@intrinsic
def _tile(_: Any, weights: Any, x: Any, y: Any, sizes: Any) -> Any:
    """y (rows, LANES) = weights (rows, width) x (width, LANES), from their addresses.

    sizes: the rows, the width, and the numbers between two rows of weights, of x and of y.
    Written as vectors, since no compiler keeps these sums in registers by itself.
    """

    def emit(_context: Any, code: Any, _signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), LANES)
        rows, width, stride, x_stride, y_stride = cgutils.unpack_tuple(code, arguments[3])
        weights, x, y = (code.inttoptr(at, ir.FloatType().as_pointer()) for at in arguments[:3])
        everywhere = ir.VectorType(ir.IntType(32), LANES)(None)

        def row(array: Any, i: Any, apart: Any) -> Any:
            return code.bitcast(code.gep(array, [code.mul(i, apart)]), vector.as_pointer())

        def add_up(sums: list[Any]) -> None:
            with cgutils.for_range(code, width) as loop:
                inputs = code.load(row(x, loop.index, x_stride), align=4)
                for j, total in enumerate(sums):
                    at = code.add(loop.index, code.mul(stride, stride.type(j)))
                    one = code.insert_element(
                        vector(None), code.load(code.gep(weights, [at])), at.type(0)
                    )
                    weight = code.shuffle_vector(one, one, everywhere)
                    term = code.fmul(weight, inputs, flags=_FUSED)
                    code.store(code.fadd(code.load(total), term, flags=_FUSED), total)
            for j, total in enumerate(sums):
                code.store(code.load(total), row(y, width.type(j), y_stride), align=4)

        for count in range(1, ROWS + 1):
            with code.if_then(code.icmp_signed("==", rows, rows.type(count))):
                add_up([cgutils.alloca_once_value(code, vector(None)) for _ in range(count)])

    return types.void(*[types.intp] * 3, types.UniTuple(types.intp, 5)), emit


@njit(inline="always")
def _product(weights: np.ndarray, skip: int, x: np.ndarray, shared: bool, y: np.ndarray) -> None:
    """y = weights[:, :, skip:] x for each member. All members may have one `shared` x."""
    members, rows, width = weights.shape
    row = members * LANES
    for member in range(members):
        for j in range(0, rows, ROWS):
            _tile(
                weights.ctypes.data + 4 * ((member * rows + j) * width + skip),
                x.ctypes.data + 4 * (0 if shared else member * LANES),
                y.ctypes.data + 4 * (j * row + member * LANES),
                (min(rows - j, ROWS), width - skip, width, LANES if shared else row, row),
            )


@njit(inline="always")
def _tanh(x: np.float32) -> np.float32:
    """A minimax ratio of polynomials, which is within 3e-6 and vectorises."""
    f = np.float32
    x = min(max(x, f(-7)), f(7))
    y = x * x
    above = f(1) + y * (f(0.123216523) + y * (f(2.29262742e-3) + y * f(3.9935226e-6)))
    below = f(1) + y * (f(0.456543145) + y * (f(2.11496585e-2) + y * f(1.43931595e-4)))
    return x * above / below


@njit(inline="always")
def _sin(x: np.float32) -> np.float32:
    """Likewise a polynomial, within 1e-6."""
    f = np.float32
    x -= f(2 * np.pi) * np.rint(x * f(0.5 / np.pi))
    x = min(max(x, f(-np.pi) - x), f(np.pi) - x)
    y = x * x
    return x * (
        f(0.999996616) + y * (f(-0.166648284) + y * (f(8.30632523e-3) - y * f(1.8363654e-4)))
    )


@_compiled
def _take(
    inputs: np.ndarray,
    shared: _Given,
    live: np.ndarray,
    angles: np.ndarray,
    sizes: tuple,
    states: np.ndarray,
    each: np.ndarray,
) -> None:
    """Its arrays are flat. A `row` of the networks' holds LANES plans for each member in turn.

    Indices are unsigned where they are sums, or each would be checked for a minus.
    """
    mixer, inner, following, impulses, mean, free, start, lows, highs, scales, push = shared
    (horizon, n, count), m, (row, q, h, kinked) = states.shape, inputs.shape[1] - 1, sizes
    start, d, a, at = start.ravel(), start.size, len(angles) * row, np.uintp
    x, commands = (
        np.ones(following.shape[2] * row, np.float32),
        np.ones(horizon * m * LANES, np.float32),
    )
    clipped, p = np.empty(len(live) * row, np.float32), np.empty(inner.shape[1] * row, np.float32)
    after, given, phase = (
        np.empty(d, np.float32),
        np.ones((m + 1) * LANES, np.float32),
        np.empty(LANES, np.float32),
    )
    total, linear = np.empty(n * LANES, np.float32), np.empty(n * LANES, np.float32)
    mixed, curves, products = x[d + 2 * a :], x[q : q + h], x[q + h :]
    left, right, signed = p[h:], p[len(x) - q :], p[len(p) - kinked :]
    quarter, turn = np.float32(np.pi / 2), total[2 * LANES :]
    for block in range(0, count, LANES):
        first = at(min(block, count - LANES))
        after[:], phase[:] = start, push[1] if len(push) else 0
        for t in range(horizon):
            for i in range(m):
                for k in range(LANES):
                    given[i * LANES + k] = inputs[t, i, first + at(k)]
            if t and len(push):
                size, before, both = push[0], push[2], push[2] + push[3]
                for k in range(len(phase)):
                    phase[k] -= both * turn[k]
                    angle = phase[k] + before * turn[k]
                    given[at((m - 2) * LANES + k)] = size * _sin(angle + quarter)
                    given[at((m - 1) * LANES + k)] = size * _sin(angle)
            for k in range(m * LANES):
                commands[at(t * m * LANES + k)] = given[k]
            _product(impulses, (horizon - 1 - t) * m, commands, True, linear)

            for k in range(d):
                x[k] = after[k]
            for i, scale in enumerate(scales):
                for k in range(row):
                    angle = after[at(angles[i] * row + k)] * scale
                    x[at(d + i * row + k)] = _sin(angle) / scale
                    x[at(d + a + i * row + k)] = (_sin(angle + quarter) - np.float32(1)) / scale
            _product(mixer, 0, given, True, mixed)
            for i, j in enumerate(live):
                low, high = lows[i, 0], highs[i, 0]
                for k in range(row):
                    clipped[at(i * row + k)] = min(max(x[at(j * row + k)], low), high)
            _product(inner, 0, clipped, False, p)
            for k in range(h):
                curves[k] = _tanh(p[k])
            for k in range(kinked):
                signed[k] = abs(signed[k])
            for k in range(len(products)):
                products[k] = left[k] * right[k]
            _product(following, 0, x, False, after)

            _product(mean, 0, after, True, total)
            for i in range(n):
                for k in range(LANES):
                    total[i * LANES + k] += linear[i * LANES + k] + free[t, i, 0]
                    states[t, i, first + at(k)] = total[i * LANES + k]
                for k in range(row * (len(each) > 0)):
                    each[t, k // LANES, i, first + at(k % LANES)] = after[i * row + k]
