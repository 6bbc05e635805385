"""The rough model of a hull that the weather is read from; see model/weather.py."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dknd_ros.model import weather
from dknd_ros.model.blocks import Blocks, Evidence, kernel, stride_of, term_count
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Track
from dknd_ros.model.weather import Prior

ROUNDS = 12
# Until the current is roughly known, no weight is pruned and the push turns nothing. Otherwise a
# wind from the wrong side takes the blame for every miss in yaw, and keeps it.
SETTLING = 5
PROOF = 2  # the squared z-score below which a weight is pruned, as in Akaike's criterion
CHANGE = 0.25  # the share by which a change of the robot is expected to move each weight
# The push's effect on sway and on yaw, against that on surge. One day's data can hardly tell the
# first, so it stays near that of a hull with twice the windage abeam.
WINDAGE, WINDAGE_SPREAD = np.array([2.0, 0.0]), np.array([0.05, 0.5])
CLIMATES = (0.01, 0.05), (weather.CURRENT, 1.0)  # the least and the most of a current and of gusts


def usual_motion(tracks: list[Track], dt: float) -> np.ndarray:
    """The RMS speed (m/s), yaw rate (rad/s) and their rates of change, without the noise."""
    weights = kernel(stride_of(dt))
    twist = np.concatenate([track.motion[:, :3] for track in tracks])
    smooth = np.column_stack([np.convolve(column, weights, "same") for column in twist.T])
    sizes = [np.mean(values**2, 0) for values in (smooth, np.diff(smooth, axis=0) / dt)]
    return np.sqrt([x for u, v, r in sizes for x in (u + v, r)]) + 1e-6


def fit_hull(
    tracks: list[Track], arrays: Arrays, dt: float, earlier: Arrays | None, changed: bool
) -> dict[str, np.ndarray]:
    """`hull`, `windage`, `noise` and `climate`, by generalised least squares over any weather.

    arrays holds `usual` and the commands' scales. The fit has local optima, as sway may be current
    or leeway. Without an `earlier` hull to tell, both are tried, and the likelier is kept.
    """
    tracks = [track for track in tracks if len(track.motion) >= 2 * stride_of(dt)]
    stretches = [Blocks(track, arrays, dt) for track in tracks]
    if earlier:
        guesses = [[weather.estimate(track, earlier, dt).current.mean() for track in tracks]]
    else:
        guesses = [[0j] * len(tracks), [_sideways(track) for track in tracks]]
    fits = [_Fit(stretches, guess, arrays, dt, earlier if changed else None) for guess in guesses]
    for fit, turn in itertools.product(fits, range(ROUNDS * bool(tracks))):
        fit.improve(settled=turn >= SETTLING)
    best = min(fits, key=lambda fit: fit.cost)
    windage = best.theta[-2:]
    return {"hull": best.hull, "windage": windage, "noise": best.noise, "climate": best.climate}


class _Fit:
    """The weights `theta`: the hull's, then the windage. MacKay's updates set each one's prior,
    the size of each kind of noise, and the `climate`: the sizes of the current and of gusts. They
    stay as they were if the robot has just changed from the one `before`."""

    def __init__(
        self,
        stretches: list[Blocks],
        currents: list[complex],
        arrays: Arrays,
        dt: float,
        before: Arrays | None,
    ) -> None:
        self.cost = np.inf  # twice the negative logarithm of the evidence
        self._stretches, self._usual, self._dt = stretches, arrays["usual"], dt
        self._fresh = not before
        self._weather = [
            [np.full(len(blocks.centres), value, complex) for value in (current, 0)]
            for blocks, current in zip(stretches, currents)
        ]
        self._shapes = _noise_shapes(stride_of(dt))
        if before:
            self._centre = np.r_[before["hull"].ravel(), before["windage"]]
            self._precision = (CHANGE * abs(self._centre) + 0.01) ** -2
            self._levels = np.linalg.solve(self._shapes.T, before["noise"].T).T
            self.climate = before["climate"]
        else:
            size = 3 * term_count(len(arrays["command_mean"]))
            self._centre = np.r_[np.zeros(size), WINDAGE]
            self._precision = np.r_[np.ones(size), WINDAGE_SPREAD**-2]
            self._levels = np.full((3, len(self._shapes)), 0.01)
            self.climate = np.array([weather.CURRENT, weather.GUSTS])
        self.theta = self._centre

    @property
    def hull(self) -> np.ndarray:
        return self.theta[:-2].reshape(-1, 3)

    @property
    def noise(self) -> np.ndarray:
        return self._levels @ self._shapes

    def improve(self, settled: bool) -> None:
        precision = self._precision
        if self._fresh:
            precision[-1] = WINDAGE_SPREAD[1] ** -2 if settled else 1e4
        parts = [self._linearised(b, *found) for b, found in zip(self._stretches, self._weather)]
        gram = np.diag(precision) + sum(part.design.T @ part.weighted for part in parts)
        moment = precision * self._centre + sum(part.moment for part in parts)
        doubt = np.linalg.inv(gram)
        self.theta = theta = doubt @ moment
        self.cost = np.linalg.slogdet(gram / precision)[1] + precision @ (theta - self._centre) ** 2
        # How much each kind of noise and of weather explains, and how much it would by chance.
        noise, climate = np.zeros((2, 3, 3)), np.full((2, 2), 1e-30)
        for i, part in enumerate(parts):
            misses = part.seen - part.design @ theta
            weights, blocks = part.inverse @ misses, np.arange(len(part.found.terms))
            self.cost += misses @ weights + part.volume
            self._weather[i] = weather.explained(part.found, part.prior, weights, blocks)
            unfitted = part.inverse - part.weighted @ doubt @ part.weighted.T
            both = np.outer(weights, weights), unfitted
            noise += [_bands(matrix) @ self._shapes.T for matrix in both]
            if self._fresh and settled:
                shapes = _weather_shapes(part.found, self._weather[i][1])
                climate += [[np.vdot(matrix, shape) for shape in shapes] for matrix in both]
        if self._fresh:
            self._levels = np.maximum(self._levels * noise[0] / noise[1], 1e-5)
        if self._fresh and settled:
            # A current needs the same proof as a weight. Gusts would settle slowly by the root.
            current, gusts = abs(climate[0] / climate[1])
            self.climate = np.clip(self.climate * [(current / PROOF) ** 0.5, gusts], *CLIMATES)
            determined = (1 - precision * np.diag(doubt))[:-2]
            precision[:-2] = np.clip(PROOF * determined / (theta[:-2] ** 2 + 1e-12), 0.01, 1e6)

    def _linearised(self, blocks: Blocks, current: np.ndarray, push: np.ndarray) -> _Part:
        windage = self.theta[-2:]
        found = blocks.evidence(self.hull, windage, current)
        prior = Prior(blocks.speed, push, *self.climate)
        abeam = (push * found.to_robot).imag[:, None]
        design = np.hstack([np.kron(found.terms, np.eye(3)), np.kron(abeam, np.eye(3, 2, -1))])
        seen = found.seen + design[:, -2:] @ windage
        factor = np.linalg.cholesky(weather.covariance(found, prior, self.noise))
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        weighted = inverse @ design
        moment = seen @ weighted
        moment[:-2] += _jacobian_term(blocks, self.hull, current, self._usual, self._dt).ravel()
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


def _sideways(track: Track) -> complex:
    """The current that best explains the sway, as a hull hardly slides through the water."""
    _, sway, turn = track.motion[:, :3].T
    design = np.column_stack([track.to_robot.imag, track.to_robot.real, turn / (turn.std() + 1e-9)])
    x, y, _ = np.linalg.solve(design.T @ design + 0.01 * len(sway) * np.eye(3), sway @ design)
    return complex(x, y)


def _jacobian_term(
    blocks: Blocks, hull: np.ndarray, current: np.ndarray, usual: np.ndarray, dt: float
) -> np.ndarray:
    """(F, 3): the slope of the likelihood's Jacobian term, by the hull's weights.

    Gusts and waves move the very velocities that the drag is fitted on. Least squares alone would
    then find too little drag, and so too little wind.
    """
    pace = blocks.stride * dt * usual[[2, 2, 3]] / usual[[0, 0, 1]]
    slopes = []
    for i, nudge in enumerate(0.01 * np.eye(3)[..., None]):
        by_weight = pace[i] * (blocks.terms(current, -nudge) - blocks.terms(current, nudge)) / 0.02
        slopes.append(np.arctan2(np.pi, np.maximum(by_weight @ hull[:, i], 0)) / np.pi @ by_weight)
    return np.transpose(slopes)


def _noise_shapes(stride: int) -> np.ndarray:
    """(3, 3): the correlation, 0 to 2 blocks apart, of noise in a force, a velocity or a pose."""
    weights, shapes = np.pad(kernel(stride), (2, 3 * stride)), []
    for order in range(3):
        shape = np.diff(weights, order)
        shapes.append([shape @ np.roll(shape, lag * stride) / (shape @ shape) for lag in range(3)])
    return np.array(shapes)


def _weather_shapes(found: Evidence, push: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariances (3 J, 3 J) that a steady current adds, and gusts on this push (J,)."""
    gusts = abs(push.mean()) ** 2 * np.exp(-np.arange(len(push)) / weather.GUST_TIME)
    steady = weather.spread(found.by_current, np.ones(len(push)))
    return steady, weather.spread(found.by_push, gusts)


def _bands(matrix: np.ndarray) -> np.ndarray:
    """(3, 3): each signal's sum over the entries of (3 J, 3 J) that are 0 to 2 blocks apart."""
    sums = [np.diagonal(matrix, 3 * lag).reshape(-1, 3).sum(0) for lag in range(3)]
    return np.transpose(sums) * [1, 2, 2]
