"""`Steps.take` for many plans in single precision, compiled by numba.

numpy passes over the whole batch for each sum. Here a few plans go through all the sums of all
the steps while they are in the cache.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from dknd_ros.model.network import Network
from dknd_ros.model.paths import Push
from dknd_ros.model.steps import Steps

LANES, ROWS = 16, 4  # plans and outputs whose sums fit into the registers together
_FUSED = ["contract"]  # a product and its sum may be one instruction
_compiled = njit(fastmath={"contract", "arcp", "nsz"}, cache=True, error_model="numpy")


def take(steps: Steps, network: Network, state: np.ndarray, push: Push | None) -> None:
    """From one state (E, d, 1), for at least LANES plans."""
    angles = np.array(network.scaling.angles, np.int64)
    layers = (network.unscaled_mixer, network.inner, network.next, steps.impulses[None])
    mixer, inner, following, impulses = (
        np.pad(layer, ((0, 0), (0, -layer.shape[1] % ROWS), (0, 0))).astype("f4", "C")
        for layer in layers
    )
    clamp = np.array([network.low, network.high], "f4").repeat(LANES, 2).reshape(2, -1)
    scales = network.scaling.state_scale[angles].astype("f4")
    _take(
        steps._replace(free=np.ascontiguousarray(steps.free), impulses=impulses),
        (mixer, inner, following, clamp, angles, scales, network.units, network.kinks),
        state.repeat(LANES, 2).reshape(len(state), -1).astype("f4", "C"),
        np.array(push or (), "f4"),
    )


@intrinsic
def _tile(_: Any, weights: Any, stride: Any, width: Any, x: Any, y: Any) -> Any:
    """y (ROWS, LANES) = weights (ROWS, width) x (width, LANES), from their addresses.

    Written as vectors, since no compiler keeps these sums in registers by itself.
    """

    def emit(_context: Any, code: Any, _signature: Any, arguments: Any) -> None:
        vector, (stride, width) = ir.VectorType(ir.FloatType(), LANES), arguments[1:3]
        weights = code.inttoptr(arguments[0], ir.FloatType().as_pointer())
        x, y = (code.inttoptr(address, ir.FloatType().as_pointer()) for address in arguments[3:])

        def row(array: Any, i: Any) -> Any:
            return code.bitcast(code.gep(array, [code.mul(i, i.type(LANES))]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(code, vector(None)) for _ in range(ROWS)]
        everywhere = ir.VectorType(ir.IntType(32), LANES)(None)
        with cgutils.for_range(code, width) as loop:
            inputs = code.load(row(x, loop.index), align=4)
            for j, total in enumerate(sums):
                at = code.add(loop.index, code.mul(stride, stride.type(j)))
                weight = code.load(code.gep(weights, [at]))
                one = code.insert_element(vector(None), weight, at.type(0))
                term = code.fmul(code.shuffle_vector(one, one, everywhere), inputs, flags=_FUSED)
                code.store(code.fadd(code.load(total), term, flags=_FUSED), total)
        for j, total in enumerate(sums):
            code.store(code.load(total), row(y, width.type(j)), align=4)

    return types.void(*[types.intp] * 5), emit


@njit(inline="always")
def _product(weights: np.ndarray, member: int, skip: int, x: np.ndarray, y: np.ndarray) -> None:
    """y = weights[member, :, skip:] x."""
    _, rows, width = weights.shape
    for j in range(0, rows, ROWS):
        at = weights.ctypes.data + 4 * ((member * rows + j) * width + skip)
        _tile(at, width, width - skip, x.ctypes.data, y.ctypes.data + 4 * j * LANES)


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
def _take(steps: Steps, network: tuple, start: np.ndarray, push: np.ndarray) -> None:
    """Its own arrays are flat, of LANES numbers for each row."""
    inputs, free, impulses, share, states, each = steps
    mixer, inner, following, clamp, angles, scales, units, kinks = network
    (horizon, n, count), (members, d), m = states.shape, start.shape, inputs.shape[1] - 1
    q, h, a, width = clamp.shape[1], units * LANES, len(angles), following.shape[2] * LANES
    commands, state = np.ones((horizon * m + 1) * LANES, np.float32), start.copy()
    given, phase = np.ones((m + 1) * LANES, np.float32), np.empty(LANES, np.float32)
    x, clipped = np.empty(width + ROWS * LANES, np.float32), np.empty(q, np.float32)
    p, after = np.empty(inner[0].size * LANES, np.float32), np.empty_like(x)
    total, low, high = np.empty_like(x), clamp[0], clamp[1]
    mixed, curves, products = x[d + 2 * a * LANES :], x[q:], x[q + h :]
    left, right, quarter = p[h:], p[width - q :], np.float32(np.pi / 2)
    signed = right[width - q - h - kinks * LANES :]
    for block in range(0, count, LANES):
        first = np.uintp(
            min(block, count - LANES)
        )  # unsigned, or each index is checked for a minus
        state[:] = start
        phase[:] = push[1] if len(push) else 0
        for t in range(horizon):
            for i in range(m):
                for k in range(LANES):
                    given[i * LANES + k] = inputs[t, i, first + np.uintp(k)]
            if t and len(push):
                for k in range(LANES):
                    phase[k] -= (push[2] + push[3]) * total[2 * LANES + k]
                    angle = phase[k] + push[2] * total[2 * LANES + k]
                    given[np.uintp((m - 2) * LANES + k)] = push[0] * _sin(angle + quarter)
                    given[np.uintp((m - 1) * LANES + k)] = push[0] * _sin(angle)
            for k in range(m * LANES):
                commands[np.uintp(t * m * LANES + k)] = given[k]
            _product(impulses, 0, (horizon - 1 - t) * m, commands, total)
            for member in range(members):
                for k in range(d):
                    x[k] = state[member, k]
                for i in range(a):
                    for k in range(LANES):
                        angle = x[angles[i] * LANES + k] * scales[i]
                        x[d + i * LANES + k] = _sin(angle) / scales[i]
                        x[d + (a + i) * LANES + k] = (_sin(angle + quarter) - 1) / scales[i]
                _product(mixer, member, 0, given, mixed)
                for k in range(LANES):
                    x[np.uintp(q - LANES + k)] = 1
                for k in range(q):
                    clipped[k] = min(max(x[k], low[k]), high[k])
                _product(inner, member, 0, clipped, p)
                for k in range(h):
                    curves[k] = _tanh(p[k])
                for k in range(kinks * LANES):
                    signed[k] = abs(signed[k])
                for k in range(width - q - h):
                    products[k] = left[k] * right[k]
                _product(following, member, 0, x, after)
                for k in range(d):
                    state[member, k] = after[k]
                for i in range(n):
                    for k in range(LANES):
                        total[i * LANES + k] += share[i] * after[i * LANES + k]
                for i in range(n * (len(each) > 0)):
                    for k in range(LANES):
                        each[t, member, i, first + np.uintp(k)] = after[i * LANES + k]
            for i in range(n):
                for k in range(LANES):
                    total[i * LANES + k] += free[t, i, 0]
                    states[t, i, first + np.uintp(k)] = total[i * LANES + k]
