"""`network.Run` for many plans in single precision, compiled by numba.

numpy passes over the whole batch for each sum. Here a few plans go through all the sums while
they are in the cache.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from dknd_ros.model.network import Network

LANES, ROWS = 16, 4  # plans and outputs whose sums fit into the registers together
_FUSED = ["contract"]  # a product and its sum may be one instruction
_compiled = njit(fastmath={"contract", "arcp", "nsz"}, cache=True, error_model="numpy")


class CompiledRun:
    def __init__(self, network: Network, state: np.ndarray, count: int) -> None:
        """From a state (E, d, 1 or count)."""
        blocks, n = -(-count // LANES), len(network.scaling.state_mean)
        lanes = np.arange(blocks * LANES).reshape(blocks, LANES) % state.shape[2]
        state = state[..., lanes].transpose(2, 0, 1, 3).reshape(blocks, network.members, -1)
        self._state = np.ascontiguousarray(state, np.float32)
        self._inputs = np.zeros((network.mixer.shape[2], blocks * LANES), np.float32)
        self._outputs = np.empty((network.members, n, blocks * LANES), np.float32)
        angles = np.array(network.scaling.angles, np.int64)
        layers = (network.unscaled_mixer, network.inner, network.next)
        self._fixed = (
            *(np.pad(w, ((0, 0), (0, -w.shape[1] % ROWS), (0, 0))).astype("f4") for w in layers),
            np.array([network.low, network.high], "f4").repeat(LANES, 2).reshape(2, -1),
            angles,
            network.scaling.state_scale[angles].astype("f4"),
            network.units,
        )

    def step(self, inputs: np.ndarray) -> np.ndarray:
        count = inputs.shape[1]
        self._inputs[:, :count] = inputs
        _step(self._state, self._inputs, self._outputs, *self._fixed)
        return self._outputs[..., :count]


@intrinsic
def _tile(_: Any, weights: Any, width: Any, x: Any, y: Any) -> Any:
    """y (ROWS, LANES) = weights (ROWS, width) x (width, LANES), from their addresses.

    Written as vectors, since no compiler keeps these sums in registers by itself.
    """

    def emit(_context: Any, code: Any, _signature: Any, arguments: Any) -> None:
        vector, width = ir.VectorType(ir.FloatType(), LANES), arguments[1]
        weights = code.inttoptr(arguments[0], ir.FloatType().as_pointer())
        x, y = (code.inttoptr(address, ir.FloatType().as_pointer()) for address in arguments[2:])

        def row(array: Any, i: Any) -> Any:
            return code.bitcast(code.gep(array, [code.mul(i, i.type(LANES))]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(code, vector(None)) for _ in range(ROWS)]
        everywhere = ir.VectorType(ir.IntType(32), LANES)(None)
        with cgutils.for_range(code, width) as loop:
            inputs = code.load(row(x, loop.index), align=4)
            for j, total in enumerate(sums):
                at = code.add(loop.index, code.mul(width, width.type(j)))
                weight = code.load(code.gep(weights, [at]))
                one = code.insert_element(vector(None), weight, at.type(0))
                term = code.fmul(code.shuffle_vector(one, one, everywhere), inputs, flags=_FUSED)
                code.store(code.fadd(code.load(total), term, flags=_FUSED), total)
        for j, total in enumerate(sums):
            code.store(code.load(total), row(y, width.type(j)), align=4)

    return types.void(types.intp, types.intp, types.intp, types.intp), emit


@njit(inline="always")
def _product(weights: np.ndarray, member: int, x: np.ndarray, y: np.ndarray, first: int) -> None:
    """y[first:] = weights[member] x."""
    _, rows, width = weights.shape
    for j in range(0, rows, ROWS):
        at = weights.ctypes.data + 4 * (member * rows + j) * width
        _tile(at, width, x.ctypes.data, y.ctypes.data + 4 * (first + j) * LANES)


@njit(inline="always")
def _tanh(x: np.float32) -> np.float32:
    """A minimax ratio of polynomials, which is within 3e-6 and vectorises."""
    f = np.float32
    x = min(max(x, f(-7)), f(7))
    y = x * x
    above = f(1) + y * (f(0.123216523) + y * (f(2.29262742e-3) + y * f(3.9935226e-6)))
    below = f(1) + y * (f(0.456543145) + y * (f(2.11496585e-2) + y * f(1.43931595e-4)))
    return x * above / below


@_compiled
def _step(
    states: np.ndarray,  # (blocks, E, d LANES)
    inputs: np.ndarray,
    outputs: np.ndarray,
    mixer: np.ndarray,
    inner: np.ndarray,
    following: np.ndarray,
    clamp: np.ndarray,  # (2, q LANES)
    angles: np.ndarray,
    scales: np.ndarray,
    units: int,
) -> None:
    blocks, members, d = states.shape
    q, width = clamp.shape[1], following.shape[2] * LANES
    a, h = len(angles), units * LANES
    given, x = np.empty(len(inputs) * LANES, np.float32), np.empty(width + ROWS * LANES, np.float32)
    clipped, p = np.empty(q, np.float32), np.empty(inner.shape[1] * LANES, np.float32)
    after, low, high = np.empty(following.shape[1] * LANES, np.float32), clamp[0], clamp[1]
    curves, products, left, right = x[q:], x[q + h :], p[h:], p[width - q :]
    for block in range(blocks):
        first = np.uintp(block * LANES)  # unsigned, or each index would be checked for a minus
        for i in range(len(inputs)):
            for k in range(LANES):
                given[i * LANES + k] = inputs[i, first + np.uintp(k)]
        for member in range(members):
            for k in range(d):
                x[k] = states[block, member, k]
            for i in range(a):
                for k in range(LANES):
                    angle = x[angles[i] * LANES + k] * scales[i]
                    x[d + i * LANES + k] = np.sin(angle) / scales[i]
                    x[d + (a + i) * LANES + k] = (np.cos(angle) - 1) / scales[i]
            _product(mixer, member, given, x, d // LANES + 2 * a)
            for k in range(LANES):
                x[np.uintp(q - LANES + k)] = 1
            for k in range(q):
                clipped[k] = min(max(x[k], low[k]), high[k])
            _product(inner, member, clipped, p, 0)
            for k in range(h):
                curves[k] = _tanh(p[k])
            for k in range(width - q - h):
                products[k] = left[k] * right[k]
            _product(following, member, x, after, 0)
            for k in range(d):
                states[block, member, k] = after[k]
            for i in range(outputs.shape[1]):
                for k in range(LANES):
                    outputs[member, i, first + np.uintp(k)] = after[i * LANES + k]
