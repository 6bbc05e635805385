"""`model.weather.estimate` in symbols. A vector in the plane is a pair of columns."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from dknd_ros.model import shifts, weather
from dknd_ros.model.blocks import KNOTS, NUDGE, actuators, kernel, stride_of, washes
from dknd_ros.model.paths import Arrays
from dknd_ros.model.symbolic.parts import held, picked


def estimate(
    twist: Any, heading: Any, commands: Any, first: Any, arrays: Arrays, dt: float, window: int
) -> list[Any]:
    """The current and the push (window + 1, 2): at the last samples, then for the forecast.

    twist (T, 3), heading (T,) and commands (T - 1, m) are a track's, given from row `first` on.
    """
    size, stride = twist.size1(), stride_of(dt)
    centres = np.arange(size - 1 - stride, stride - 2, -stride)[::-1]
    count, speed = len(centres), arrays["usual"][0]
    if not count or not arrays["climate"].any():
        return [ca.MX.zeros(window + 1, 2)] * 2
    whole = ca.DM(centres + 1 - stride) >= first  # the blocks that lie within what was given
    blocks = _Blocks(twist, heading, commands, centres, arrays, dt)
    times = np.r_[np.arange(count), count + weather.AHEAD]
    apart = abs(times[:, None] - times[:-1])
    of_current, calm = weather.Prior(speed, np.zeros(1), 1, 0)(apart)
    banded, by_load = arrays["noise"][:, :3], arrays["noise"][:, 3]
    noise = [np.r_[row, np.zeros(count)][apart[:-1].astype(int)] for row in banded]
    lasting = np.kron(np.diag(by_load), weather.hull_errors(np.ones(count)))
    kept, counted = ca.repmat(whole, 3), ca.vertcat(whole, 1)
    among = ca.diagcat(*(ca.sparsify(ca.DM(part)) for part in noise)) * (kept @ kept.T)
    among += ca.diag(1 - kept)

    current = push = ca.MX.zeros(count + 1, 2)
    sizes = np.diag(np.repeat([weather.CURRENT * speed, weather.PUSH], 2))
    for _ in range(weather.GUESSES):
        _, misses, *effects = (kept * part for part in blocks.evidence(current[:-1, :]))
        x = ca.horzcat(ca.horzcat(*effects) @ sizes, kept * blocks.unknown(current[:-1, :]))
        guess = ca.solve(x.T @ x + weather.ROUGH**2 * np.eye(x.size2()), x.T @ misses, "ldl")
        current, push = ca.horzsplit(ca.repmat((sizes @ guess[:4]).T, count + 1), 2)
    (usual, share), expected = arrays["climate"], ca.MX(weather.CURRENT)
    for last in (False, True):
        gusts = weather.LULL + share * ca.norm_2(counted.T @ push) / ca.sum1(counted)
        of_push = calm + (gusts**2 - weather.LULL**2) * np.exp(-apart / weather.GUST_TIME)
        load, misses, *effects = (kept * part for part in blocks.evidence(current[:-1, :]))
        pairs = list(zip(effects, (expected**2 * of_current, of_push)))
        total = among + sum((by @ by.T) * ca.repmat(prior[:-1, :], 3, 3) for by, prior in pairs)
        root = ca.sqrt(load + 1e-30)  # which keeps a slope where the load is zero
        unknown = kept * blocks.unknown(current[:-1, :])
        total += (root @ root.T) * lasting + unknown @ unknown.T
        each = ca.horzcat(speed * effects[0], effects[1]) @ np.diag(shifts.SIZES)
        ahead = effects[0] * ca.repmat(pairs[0][1][-1, :].T, 3, 2) / speed
        weights, before, known = _with_shifts(total, misses, each, whole, ahead)
        current, push = (prior @ sum(ca.vertsplit(by * weights, count)) for by, prior in pairs)
        current, push = current + speed * before[:, :2], push + before[:, 2:]
        if not last:
            squared = ca.sumsqr(current[-1, :] / speed)
            expected = weather.likely_current(squared, expected**2 - known / 2, usual, ca)

    at = np.r_[centres, size + (weather.AHEAD + 1) * stride]
    samples = np.append(np.arange(size - window, size), at[-1])
    between = ca.sparsify(ca.DM([np.interp(samples, at, unit) for unit in np.eye(count + 1)]).T)
    return [between @ held(part, count - ca.sum1(whole)) for part in (current, push)]


def _with_shifts(total: Any, misses: Any, each: Any, whole: Any, ahead: Any) -> list[Any]:
    """The weights (3 J,) of what no shift explains; the expected shifts (J + 1, 4); and how much
    is known of a vector whose covariance with the misses is `ahead` (3 J, 2)."""
    earlier = shifts.earlier(whole.size1()).T
    effects = [each * np.tile(blocks, 3)[:, None].repeat(4, 1) for blocks in earlier.astype(float)]
    solved = ca.solve(total, ca.horzcat(ahead, misses, *effects), "ldl")
    known, solved = ca.dot(ahead, solved[:, :2]), solved[:, 2:]
    weights, before = solved[:, 0], ca.MX.zeros(whole.size1() + 1, 4)
    if not effects:
        return [weights, before, known]
    roughness = ca.fmax(ca.dot(misses, weights) / ca.fmax(3 * ca.sum1(whole), 1), 1)
    precision, pull = ca.SX.sym("precision", 4, 4), ca.SX.sym("pull", 4)
    weigh = ca.Function(
        "shift", [precision, pull], [ca.solve(precision, pull), ca.log(ca.det(precision))]
    )
    by_shift, sizes, proofs = ca.horzsplit(solved[:, 1:], 4), [], []
    for effect, inverse, blocks in zip(effects, by_shift, earlier):
        size, volume = weigh(effect.T @ inverse + np.eye(4), effect.T @ weights)
        proof = (ca.dot(size, effect.T @ weights) / roughness - volume) / 2 + np.log(shifts.ODDS)
        sizes.append(size)
        proofs.append(ca.if_else(whole[int(blocks.sum()) - 1], proof, -1e300))
    most = ca.mmax(ca.vertcat(*proofs, 0))
    odds = ca.exp(ca.vertcat(*proofs, 0) - most)
    sizes = ca.horzcat(*sizes) @ ca.diag(odds[:-1] / ca.sum1(odds))
    before[:-1, :] = (np.diag(shifts.SIZES) @ sizes @ earlier.astype(float)).T
    return [weights - solved[:, 1:] @ ca.vec(sizes), before, known]


class _Blocks:
    """`blocks.Blocks`. What is known at each step of each block has the shape (steps, J)."""

    def __init__(
        self,
        twist: Any,
        heading: Any,
        commands: Any,
        centres: np.ndarray,
        arrays: Arrays,
        dt: float,
    ) -> None:
        stride, steps = stride_of(dt), commands.size1()
        self._rows = centres[:, None] + np.arange(1 - stride, stride)
        self._kernel, self._windage = ca.DM(kernel(stride)), arrays["windage"]
        self._speed, turning, acceleration, spin = arrays["usual"]
        self._units = dt * np.array([acceleration, acceleration, spin])
        facing = ca.horzcat(ca.cos(heading), ca.sin(heading))
        self._change = ca.vec(self._mean(ca.diff(twist, 1, 0)) @ np.diag(1 / self._units))
        self._turned = self._mean(ca.diff(facing, 1, 0))

        weights = np.hanning(stride // 2 * 2 + 2)[1:-1]
        near = np.arange(steps)[:, None] + np.arange(len(weights)) + 1 - len(weights) // 2
        smooth = ca.horzcat(
            *(
                self._gathered(column, near.clip(0, steps)).T @ (weights / weights.sum())
                for column in ca.horzsplit(ca.horzcat(twist, facing))
            )
        )
        self._facing = self._mean(smooth[:, 3:])
        scaled = ((commands.T - arrays["command_zero"]) / ca.MX(arrays["command_scale"])).T
        lagging = actuators(stride, arrays["lag"])
        past = [picked(scaled, np.maximum(np.arange(steps) - k, 0)) for k in range(len(lagging))]
        blended = sum(some @ np.diag(weight) for weight, some in zip(lagging, past))
        size, m = ca.fabs(blended), commands.size2()
        factors = ca.horzcat(size, blended, blended * size, blended**2)
        self._steps = [
            self._gathered(column, self._rows)
            for column in ca.horzsplit(ca.horzcat(smooth, factors))
        ]
        self._steps[2] /= turning
        sides = ca.horzsplit(ca.horzcat(blended, -blended))
        washed = [(ca.fmax(sides[i], 0), factors[:, j]) for i, j in zip(*washes(m))]
        fixed = ca.horzcat(
            ca.DM.ones(steps),
            factors[:, m:],
            *(ca.fmax(side - knot, 0) for side in sides for knot in KNOTS),
            *(wash**power * rudder for power in (1, 2) for wash, rudder in washed),
        )
        self._moving, self._weights = self._moving_terms(), arrays["hull"][: -fixed.size2()]
        self._still, self._doubt = self._mean(fixed), weather.hull_doubt(arrays)
        self._fixed = ca.vec(self._still @ arrays["hull"][-fixed.size2() :])

    def unknown(self, current: Any) -> Any:
        """(3 J, K): the effects of `weather.hull_doubt`, under a current (J, 2)."""
        terms = ca.horzcat(self._moving(current, *self._steps), self._still)
        count, _, ways = self._doubt.shape
        return ca.reshape(terms @ self._doubt.swapaxes(1, 2).reshape(count, -1), -1, ways)

    def evidence(self, current: Any) -> tuple[Any, Any, Any, Any]:
        """Under a current (J, 2): the load and the misses (3 J,), signal after signal, and how
        those depend on the current and on the push, (3 J, 2) each."""

        def effect(shift: np.ndarray) -> Any:
            return ca.vec(self._moving((current.T + shift).T, *self._steps) @ self._weights)

        step, here = NUDGE * self._speed, effect(np.zeros(2))
        slopes = ca.horzcat(*((effect(d) - here) / step for d in step * np.eye(2)))
        misses = self._change + ca.sum2(slopes * ca.repmat(current, 3))
        misses -= here + self._fixed
        by_current = slopes + _in_robots_frame(self._turned, [*1 / self._units[:2], 0])
        load = ca.repmat(ca.sum2(ca.reshape(here, -1, 3) ** 2) / 3, 3)
        return load, misses, by_current, _in_robots_frame(self._facing, [1, *self._windage])

    def _moving_terms(self) -> ca.Function:
        """(J, ·): those of `Blocks.terms` that depend on the current."""
        current = ca.MX.sym("current", len(self._rows), 2)
        given = [ca.MX.sym("steps", *self._rows.T.shape) for _ in self._steps]
        surge, sway, turn, cos, sin, *factors = given
        along_x, along_y = (ca.repmat(current[:, i].T, surge.size1()) for i in (0, 1))
        x = [
            (surge - cos * along_x - sin * along_y) / self._speed,
            (sway + sin * along_x - cos * along_y) / self._speed,
            turn,
        ]
        m = len(factors) // 4
        products = [one * factor for one in x for factor in (*map(ca.fabs, x), *factors[: 2 * m])]
        flows = [x[0] * ca.fmax(way * x[0], 0) for way in (1, -1)]
        products += [flow * factor for flow in flows for factor in factors[m:]]
        crossed = [x[i] * x[(i + 1) % 3] for i in range(3)]
        terms = ca.vertcat(*(self._kernel.T @ term for term in (*x, *products, *crossed)))
        return ca.Function("hull", [current, *given], [terms.T])

    def _mean(self, series: Any) -> Any:
        """(J, k) from k values for each step."""
        columns = ca.horzsplit(series)
        return ca.vertcat(*(self._kernel.T @ self._gathered(c, self._rows) for c in columns)).T

    @staticmethod
    def _gathered(column: Any, rows: np.ndarray) -> Any:
        return ca.reshape(column[rows.ravel().tolist()], *rows.T.shape)


def _in_robots_frame(ahead: Any, gains: list[float]) -> Any:
    """(3 J, 2): takes a vector on the map to its parts ahead, abeam and abeam, times the gains."""
    abeam = ca.horzcat(-ahead[:, 1], ahead[:, 0])
    return ca.vertcat(gains[0] * ahead, gains[1] * abeam, gains[2] * abeam)
