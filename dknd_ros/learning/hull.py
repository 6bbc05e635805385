"""The rough model of a hull that the weather is read from; see model/weather.py."""

from __future__ import annotations

import numpy as np

from dknd_ros.model import weather
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Track
from dknd_ros.model.weather import Blocks, Prior

ROUNDS = 12
# Until the current is roughly known, no weight is pruned and the push turns nothing. Otherwise a
# wind from the wrong side takes the blame for every miss in yaw, and keeps it.
SETTLING = 5
PROOF = 2  # the squared z-score below which a weight is pruned, as in Akaike's criterion
CHANGE = 0.25  # the share by which a change of the robot is expected to move each weight
# The push's effect on sway and on yaw, against that on surge. One day's data can hardly tell the
# first, so it stays near that of a hull with twice the windage abeam.
WINDAGE, WINDAGE_SPREAD = np.array([2.0, 0.0]), np.array([0.05, 0.5])


def usual_motion(tracks: list[Track], dt: float) -> np.ndarray:
    """The RMS speed (m/s), yaw rate (rad/s) and their rates of change, without the noise."""
    weights = weather.kernel(weather.stride_of(dt))
    twist = np.concatenate([track.motion[:, :3] for track in tracks])
    smooth = np.column_stack([np.convolve(column, weights, "same") for column in twist.T])
    sizes = [np.mean(values**2, 0) for values in (smooth, np.diff(smooth, axis=0) / dt)]
    return np.sqrt([x for u, v, r in sizes for x in (u + v, r)]) + 1e-6


def fit_hull(
    tracks: list[Track], arrays: Arrays, dt: float, before: Arrays | None
) -> dict[str, np.ndarray]:
    """`hull`, `windage` and `noise`, by generalised least squares over any weather of each track.

    arrays holds `usual` and the commands' scales. MacKay's updates set each weight's prior, and
    the size of each kind of noise, unless the robot has just changed from the one `before`.
    """
    stride, size = weather.stride_of(dt), weather.term_count(tracks[0].commands.shape[1])
    tracks = [track for track in tracks if len(track.motion) >= 2 * stride]
    stretches = [Blocks(track, arrays, dt) for track in tracks]
    currents = [np.full(len(b.centres), _sideways(track)) for b, track in zip(stretches, tracks)]
    pushes, shapes = [0 * current for current in currents], _noise_shapes(stride)
    theta = centre = np.r_[np.zeros(3 * size), WINDAGE]
    precision = np.r_[np.ones(3 * size), WINDAGE_SPREAD**-2]
    levels = np.full((3, len(shapes)), 0.01)
    if before:
        theta = centre = np.r_[before["hull"].ravel(), before["windage"]]
        precision = (CHANGE * abs(centre) + 0.01) ** -2
        levels = np.linalg.solve(shapes.T, before["noise"].T).T
    for turn in range(ROUNDS * bool(stretches)):
        hull, windage = theta[:-2].reshape(size, 3), theta[-2:]
        if not before:
            precision[-1] = WINDAGE_SPREAD[1] ** -2 if turn >= SETTLING else 1e4
        gram, moment, kept = np.diag(precision), precision * centre, []
        for blocks, current, push in zip(stretches, currents, pushes):
            found, prior = blocks.evidence(hull, windage, current), Prior(blocks.speed, push)
            abeam = (push * found.to_robot).imag[:, None]
            design = np.hstack([np.kron(found.terms, np.eye(3)), np.kron(abeam, np.eye(3, 2, -1))])
            seen = found.seen + design[:, -2:] @ windage
            inverse = np.linalg.inv(weather.covariance(found, prior, levels @ shapes))
            weighted = inverse @ design
            gram, moment = gram + design.T @ weighted, moment + seen @ weighted
            moment[:-2] += _volume(blocks, hull, current, arrays["usual"], dt).ravel()
            kept.append((found, prior, inverse, inverse @ seen, weighted))
        doubt = np.linalg.inv(gram)
        theta = doubt @ moment
        observed, expected = np.zeros((2, 3, 3))
        for i, (found, prior, inverse, seen, weighted) in enumerate(kept):
            weights = seen - weighted @ theta
            currents[i], pushes[i] = weather.explained(
                found, prior, weights, np.arange(len(found.terms))
            )
            observed += _bands(np.outer(weights, weights))
            expected += _bands(inverse - weighted @ doubt @ weighted.T)
        if not before:
            levels = np.maximum(levels * (observed @ shapes.T) / (expected @ shapes.T), 1e-5)
        if not before and turn >= SETTLING:
            determined = (1 - precision * np.diag(doubt))[:-2]
            precision[:-2] = np.clip(PROOF * determined / (theta[:-2] ** 2 + 1e-12), 0.01, 1e6)
    return {"hull": theta[:-2].reshape(size, 3), "windage": theta[-2:], "noise": levels @ shapes}


def _sideways(track: Track) -> complex:
    """The current that best explains the sway, as a hull hardly slides through the water."""
    _, sway, turn = track.motion[:, :3].T
    design = np.column_stack([track.to_robot.imag, track.to_robot.real, turn / (turn.std() + 1e-9)])
    x, y, _ = np.linalg.solve(design.T @ design + 0.01 * len(sway) * np.eye(3), sway @ design)
    return complex(x, y)


def _volume(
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
    weights, shapes = np.pad(weather.kernel(stride), (2, 3 * stride)), []
    for order in range(3):
        shape = np.diff(weights, order)
        shapes.append([shape @ np.roll(shape, lag * stride) / (shape @ shape) for lag in range(3)])
    return np.array(shapes)


def _bands(matrix: np.ndarray) -> np.ndarray:
    """(3, 3): each signal's sum over the entries of (3 J, 3 J) that are 0 to 2 blocks apart."""
    sums = [np.diagonal(matrix, 3 * lag).reshape(-1, 3).sum(0) for lag in range(3)]
    return np.transpose(sums) * [1, 2, 2]
