"""The rough model of a hull that the weather is read from; see model/weather.py."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dknd_ros.learning import likelihood, symmetry
from dknd_ros.model import weather
from dknd_ros.model.blocks import Blocks, Evidence, stride_of, term_count, terms_of_commands
from dknd_ros.model.gauge import Gauge
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Track
from dknd_ros.model.weather import Prior

# The fit's rounds. Until the current is roughly known, no weight is pruned and the push turns
# nothing: a wind from the wrong side would take the blame for every miss in yaw, and keep it. The
# Jacobian term waits for the pruning, as it runs away on loose weights. One start does the last.
SETTLED, PRUNED, CHOSEN, ROUNDS = 3, 5, 9, 14
ELSEWHERE = 30  # the gain in cost that shows another optimum; fits of one differ by up to about 20
PROOF = 2  # the squared z-score below which a weight is pruned, as in Akaike's criterion
LOPSIDED = 8  # the same for one that makes port unlike starboard
# The shares by which a change of the robot is expected to move all of a command's weights together,
# as a weak thruster does; all of a signal's, as a payload does; and each weight by itself.
WEAKER, HEAVIER, OTHERWISE = 0.4, 0.15, 0.05
# The push's effect on sway and on yaw, against that on surge. One day's data can hardly tell the
# first, so it stays near that of a hull with twice the windage abeam.
WINDAGE, WINDAGE_SPREAD = np.array([2.0, 0.0]), np.array([0.05, 1.0])
# The share of the Jacobian term that counts without a twist. Velocities that come from a pose
# wander by its noise as much as by gusts, and the whole term would then find too much drag.
STIRRED = 0.5
# The most that it may add to the squared misses, as a share of the noise. Gusts account for half of
# that. Without a limit, a boat at a steady speed runs away: more misses make it heed the data less.
PRICE = 0.1
# An actuator's time constant and dead time, in strides: what is expected, the spread of their
# logarithms, and their range.
LAG, LAG_SPREAD, LAGS = np.c_[[0.4, 0.1]], 1.0, (0.01, 2.0)
# The ways in which the weights may be wrong are dealt onto so many piles, as few show at a time.
# Keeping only the largest would keep those of terms that the robot has never used.
DOUBTS = 48
# The least and the most of a current and of gusts. Larger gusts would be the hull's own errors.
CLIMATES = (0.01, 0.05), (weather.CURRENT, 0.3)


def no_hull(commands: int) -> dict[str, np.ndarray]:
    """The arrays of `fit_hull` for a robot on wheels."""
    shapes = {"hull": (term_count(commands), 3), "windage": 2, "noise": (3, 4), "climate": 2}
    return {"lag": np.tile(LAG, commands), **{name: np.zeros(shapes[name]) for name in shapes}}


def fit_hull(tracks: list[Track], gauge: Gauge, earlier: Arrays | None) -> dict[str, np.ndarray]:
    """`hull`, `hull_doubt`, `lag`, `windage`, `noise` and `climate`, by generalised least squares
    over any weather; and the `command_scale` that they go with.

    gauge knows `usual` and the commands' scales. The fit has local optima, as sway may be current
    or leeway. Without an `earlier` hull to tell, both are tried, and the likelier is kept.
    """
    mirror, scale = symmetry.mirror_of(tracks, gauge), gauge.arrays["command_scale"]
    scales = {"command_scale": (scale + scale[mirror.partners]) / 2}  # so that a pair's terms match
    gauge = Gauge(gauge.layout, {**gauge.arrays, **scales}, gauge.dt)
    tracks, sides = _stretches(tracks, gauge), symmetry.sides_of(mirror)

    def started(currents: list[complex]) -> _Fit:
        return _Fit(tracks, currents, gauge, sides).after(range(CHOSEN))

    if earlier:
        best = started(_currents(tracks, earlier, gauge.dt))
    else:
        guesses = [0j] * len(tracks), [_sideways(track) for track in tracks]
        best = min(map(started, guesses), key=lambda fit: fit.cost)
        # From a poor guess the current is still found, but the wind can stay the wrong way round.
        again = started(best.currents)
        best = again if again.cost < best.cost - ELSEWHERE else best
    return best.after(range(CHOSEN, ROUNDS)).arrays | scales


def changed_hull(tracks: list[Track], gauge: Gauge, before: Arrays) -> dict[str, np.ndarray]:
    """The same from a few seconds of a robot that has just changed from the one `before`."""
    tracks = _stretches(tracks, gauge)
    fit = _Fit(tracks, _currents(tracks, before, gauge.dt), gauge, before=before)
    return fit.after(range(PRUNED, CHOSEN)).arrays


def _stretches(tracks: list[Track], gauge: Gauge) -> list[Track]:
    parts = [part for track in tracks for part in gauge.stretches(track)]
    return [part for part in parts if len(part.motion) >= 2 * stride_of(gauge.dt)]


def _currents(tracks: list[Track], arrays: Arrays, dt: float) -> list[complex]:
    return [weather.estimate(track, arrays, dt).current.mean() for track in tracks]


class _Fit:
    """The weights `theta`: the hull's, then the windage. MacKay's updates set each one's prior,
    the size of each kind of noise, and the `climate`: the sizes of the current and of gusts. They
    and the actuators' `lag` stay as they were if the robot has just changed from the one `before`;
    a fresh fit is given its `sides` instead."""

    def __init__(
        self,
        tracks: list[Track],
        currents: list[complex],
        gauge: Gauge,
        sides: symmetry.Sides | None = None,
        before: Arrays | None = None,
    ) -> None:
        self.cost = np.inf  # twice the negative logarithm of the evidence
        self._tracks, self._gauge, self._sides, self._fresh = tracks, gauge, sides, not before
        self.lag = before["lag"] if before else np.tile(LAG, len(gauge.arrays["command_mean"]))
        self._stretches = stretches = self._blocks(self.lag)
        self._weather = [
            [np.full(len(blocks.centres), value, complex) for value in (current, 0)]
            for blocks, current in zip(stretches, currents)
        ]
        self._shapes = likelihood.noise_shapes(stride_of(gauge.dt))
        self._stirred = 1 if gauge.layout.twist else STIRRED
        if before:
            self._centre = np.r_[before["hull"].ravel(), before["windage"]]
            self._precision = np.linalg.inv(_changes(before))
            self._levels = np.linalg.solve(self._shapes.T, before["noise"].T).T
            self.climate, self._ways = before["climate"], weather.hull_doubt(before)
        else:
            size = 3 * term_count(len(gauge.arrays["command_mean"]))
            self._centre = np.r_[np.zeros(size), WINDAGE]
            self._precision = np.diag(np.r_[np.ones(size), WINDAGE_SPREAD**-2])
            self._levels = np.full((3, len(self._shapes)), 0.01)
            self.climate = np.array([weather.CURRENT, weather.GUSTS])
            self._ways = np.zeros((size, 1))
        self.theta = self._centre

    @property
    def hull(self) -> np.ndarray:
        return self.theta[:-2].reshape(-1, 3)

    @property
    def currents(self) -> list[complex]:
        return [current.mean() for current, _ in self._weather]

    @property
    def noise(self) -> np.ndarray:
        return self._levels @ self._shapes

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        found = {"hull": self.hull, "lag": self.lag, "windage": self.theta[-2:]}
        ways = self._ways.reshape(*self.hull.shape, -1)
        return found | {"hull_doubt": ways, "noise": self.noise, "climate": self.climate}

    def _blocks(self, lag: np.ndarray) -> list[Blocks]:
        arrays = {**self._gauge.arrays, "lag": lag}
        return [Blocks(track, arrays, self._gauge.dt) for track in self._tracks]

    def after(self, turns: range) -> _Fit:
        for turn in turns if self._stretches else ():
            self._improve(turn)
        return self

    def _improve(self, turn: int) -> None:
        precision, settled = self._precision, turn >= SETTLED
        if self._fresh:
            precision[-1, -1] = WINDAGE_SPREAD[1] ** -2 if settled else 1e4
        parts = [self._linearised(b, *found) for b, found in zip(self._stretches, self._weather)]
        gram = precision + sum(part.design.T @ part.weighted for part in parts)
        moment = precision @ self._centre + sum(part.moment for part in parts)
        doubt = np.linalg.inv(gram)
        if turn >= PRUNED:
            moment[:-2] += self._jacobian_pull(doubt[:-2, :-2])
        self.theta = theta = doubt @ moment
        moved = theta - self._centre
        self.cost = moved @ precision @ moved - np.linalg.slogdet(doubt @ precision)[1]
        # How much each kind of noise and of weather explains, and how much it would by chance.
        noise, climate = np.full((2, 3, 4), 1e-30), np.full((2, 2), 1e-30)
        for i, part in enumerate(parts):
            misses = part.seen - part.design @ theta
            weights, times = part.inverse @ misses, np.arange(len(part.found.terms))
            self.cost += misses @ weights + part.volume
            if turn:  # before there is a hull, the guess is worth more
                self._weather[i] = weather.explained(part.found, part.prior, weights, times)
            unfitted = part.inverse - part.weighted @ doubt @ part.weighted.T
            both = np.outer(weights, weights), unfitted
            noise += [likelihood.bands(matrix, part.found.load) @ self._shapes.T for matrix in both]
            if self._fresh and settled:
                shapes = likelihood.weather_shapes(part.found, self._weather[i][1])
                climate += [[np.vdot(matrix, shape) for shape in shapes] for matrix in both]
        if self._fresh:
            self._levels = np.maximum(self._levels * noise[0] / noise[1], 1e-5)
        if self._fresh and settled:
            # A current needs the same proof as a weight. Gusts would settle slowly by the root.
            current, gusts = abs(climate[0] / climate[1])
            self.climate = np.clip(self.climate * [(current / PROOF) ** 0.5, gusts], *CLIMATES)
        if turn == ROUNDS - 1:
            variances, ways = np.linalg.eigh(doubt[:-2, :-2])
            piles = np.eye(DOUBTS)[np.arange(len(ways)) % DOUBTS]
            self._ways = (ways * np.sqrt(abs(variances))) @ piles
        if self._sides and settled:
            self._prune(self._sides, doubt[:-2, :-2])
        if self._fresh and turn:
            self._improve_lag(parts, doubt)

    def _jacobian_pull(self, doubt: np.ndarray) -> np.ndarray:
        """The Jacobian term's slope (3 F,), as far as it costs no more than PRICE."""
        pairs = zip(self._stretches, self._weather)
        slopes = [likelihood.jacobian_term(b, self.hull, current) for b, (current, _) in pairs]
        pull, rows = self._stirred * np.sum(slopes, 0), sum(b.change.size for b in self._stretches)
        return pull / max(pull @ doubt @ pull / (PRICE * rows), 1) ** 0.5

    def _prune(self, sides: symmetry.Sides, doubt: np.ndarray) -> None:
        basis, precision = sides.basis, self._precision[:-2, :-2]
        expected, left = ((basis.T @ matrix @ basis).diagonal() for matrix in (precision, doubt))
        proof = np.where(sides.lopsided, LOPSIDED, PROOF)
        needed = proof * (1 - expected * left) / ((self.theta[:-2] @ basis) ** 2 + 1e-12)
        precision[:] = (basis.multiply(needed.clip(0.01, 1e6)) @ basis.T).toarray()

    def _improve_lag(self, parts: list[_Part], doubt: np.ndarray) -> None:
        """A Gauss-Newton step on the lags' logarithms, with `theta` free to follow."""
        k, currents = self.lag.size, [current for current, _ in self._weather]

        def forces(lag: np.ndarray) -> list[np.ndarray]:
            return [(b.terms(c) @ self.hull).ravel() for b, c in zip(self._blocks(lag), currents)]

        nudges = np.exp(0.01 * np.eye(k + 1, k, -1)).reshape(k + 1, 2, -1)
        here, *nudged = map(forces, self.lag * nudges)
        gram, shared = np.eye(k) / LAG_SPREAD**2, np.zeros((k, len(doubt)))
        pull = -np.log(self.lag / LAG).ravel() / LAG_SPREAD**2
        for part, now, *others in zip(parts, here, *nudged):
            slopes = (np.array(others) - now) / 0.01
            weighted = slopes @ part.inverse
            gram, shared = gram + weighted @ slopes.T, shared + weighted @ part.design
            pull += weighted @ (part.seen - part.design @ self.theta)
        step = np.linalg.solve(gram - shared @ doubt @ shared.T, pull)
        self.lag = np.clip(self.lag * np.exp(step.clip(-0.5, 0.5)).reshape(2, -1), *LAGS)
        self._stretches = self._blocks(self.lag)

    def _linearised(self, blocks: Blocks, current: np.ndarray, push: np.ndarray) -> _Part:
        windage = self.theta[-2:]
        found = blocks.evidence(self.hull, windage, current)
        prior = Prior(blocks.speed, push, *self.climate)
        factor = np.linalg.cholesky(weather.covariance(found, prior, self.noise))
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        # The push under this very covariance: on the last round's, the windage would swing.
        weights = inverse @ found.misses(self.hull)
        _, push = weather.explained(found, prior, weights, np.arange(len(push)))
        abeam = (push * found.to_robot).imag[:, None]
        design = np.hstack([np.kron(found.terms, np.eye(3)), np.kron(abeam, np.eye(3, 2, -1))])
        seen = found.seen + design[:, -2:] @ windage
        weighted = inverse @ design
        moment = seen @ weighted
        moment[-2:] -= likelihood.volume_slope(found, prior, inverse)
        volume = 2 * np.log(factor.diagonal()).sum()
        return _Part(found, prior, design, seen, inverse, volume, weighted, moment)


class _Part(NamedTuple):
    """One stretch's regression: seen = design theta + weather and noise."""

    found: Evidence
    prior: Prior
    design: np.ndarray
    seen: np.ndarray
    inverse: np.ndarray  # of the covariance of that weather and noise
    volume: float  # the logarithm of its determinant
    weighted: np.ndarray  # inverse @ design
    moment: np.ndarray  # its pull on theta


def _changes(before: Arrays) -> np.ndarray:
    """The covariance of what a change of the robot does to `theta`. Its windage stays."""
    hull = before["hull"]
    by_command = terms_of_commands(len(before["command_mean"]))[..., None] * hull
    ways = np.vstack([WEAKER * by_command, HEAVIER * np.eye(3)[:, None] * hull])
    ways = np.pad(ways.reshape(len(ways), -1), [(0, 0), (0, 2)])
    return ways.T @ ways + np.diag(np.r_[OTHERWISE * abs(hull.ravel()) + 0.001, 0.01, 0.01] ** 2)


def _sideways(track: Track) -> complex:
    """The current that best explains the sway, as a hull hardly slides through the water."""
    _, sway, turn = track.motion[:, :3].T
    design = np.column_stack([track.to_robot.imag, track.to_robot.real, turn / (turn.std() + 1e-9)])
    x, y, _ = np.linalg.solve(design.T @ design + 0.01 * len(sway) * np.eye(3), sway @ design)
    return complex(x, y)
