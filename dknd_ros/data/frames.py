"""Signs that a pose and its twist do not agree on frames and units, in a log or live."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dknd_ros.data.samples import Episode
from dknd_ros.data.signals import Sampling

LEAP = 0.7  # rad in a step, which no robot turns by for long
SLIP = 4.0  # by which a yaw rate may be off with no mistake: a skid-steer's wheels give over 2
SLIDING = 0.1  # of the speed: a lasting sideways motion that no wheels and no poor compass give


def disagreements(
    sampling: Sampling, episodes: Sequence[Episode], *, minor: bool = True
) -> Iterator[str]:
    """Compare the heading and the twist with how the position moves over about a second.

    A `minor` one costs accuracy, and leaves the model fit to drive.
    """
    span = max(1, round(1 / sampling.dt))
    runs = [states for states, _ in episodes if len(states) > span]
    if not runs or not sampling.pose:
        return
    x, y, heading = sampling.pose_indices
    middle = np.concatenate([run[span // 2 :][: len(run) - span] for run in runs])
    seconds, facing = span * sampling.dt, np.exp(1j * middle[:, heading])
    track = [run[:, x] + 1j * run[:, y] for run in runs]
    velocity = np.concatenate([(one[span:] - one[:-span]) / seconds for one in track])
    # Less the drift, and squared, so that going astern counts as going along the heading.
    course = (velocity - velocity.mean()) ** 2
    unscaled = np.exp(1j * np.radians(middle[:, heading]))
    along, mirrored = (_agreement(course, way**2) for way in (facing, facing.conj()))
    in_degrees = max(_agreement(course, way**2) for way in (unscaled, unscaled.conj()))
    leaps = np.mean(np.abs(np.angle(facing[1:] / facing[:-1])) > LEAP) if len(facing) > 1 else 0
    if leaps > 0.25 and in_degrees > max(0.5, 2 * along, 2 * mirrored):
        yield f"the heading is in degrees: give it as '{sampling.pose[2]}*deg'"
    elif mirrored > max(0.5, 2 * along):
        yield (
            "the heading turns against the track. It must turn from the pose's x towards its y: "
            "with a compass heading, x is north and y is east"
        )
    elif sampling.twist:
        surge, sway, yaw_rate = middle[:, sampling.twist_indices].T
        own, on_map = (_agreement(surge + 1j * sway, v) for v in (velocity / facing, velocity))
        if on_map > 0.8 and 1 - own > 3 * (1.02 - on_map):
            yield (
                "the twist is in the map's frame, not the robot's: give it as "
                "surge(VX, VY, HEADING) and sway(VX, VY, HEADING)"
            )
        elif minor and not sway.any() and _slides(velocity / facing, surge, yaw_rate, 2 * span):
            yield (
                f"{sampling.twist[1]!r} is always 0, though the robot slides sideways, so no "
                "current or wind is learned: give 'pose' alone, without 'twist' or 'odometry'"
            )
        turned = [np.unwrap(run[:, heading]) for run in runs]
        rate = np.concatenate([(one[span:] - one[:-span]) / seconds for one in turned])
        if _agreement(yaw_rate, rate) > 0.7:
            gain = yaw_rate @ rate / (rate @ rate)
            if not 1 / SLIP < gain < SLIP:
                gain = float(f"{gain:.1g}")  # so that it reads the same after each fit
                yield (
                    f"{sampling.twist[2]!r} is about {gain:g} times the heading's rate of change: "
                    "scale it to radians a second, with *deg or *-1"
                )


def _slides(velocity: np.ndarray, surge: np.ndarray, yaw_rate: np.ndarray, lag: int) -> bool:
    """From its own velocity. A crooked compass, an antenna off the axle and noise do not count."""
    mounting = np.column_stack([surge, yaw_rate])
    abeam = velocity.imag - mounting @ np.linalg.lstsq(mounting, velocity.imag, rcond=None)[0]
    return len(abeam) > 30 * lag and abeam[lag:] @ abeam[:-lag] > SLIDING**2 * surge @ surge > 0


def _agreement(a: np.ndarray, b: np.ndarray) -> float:
    """1 if one is a fixed multiple of the other, and near 0 if they are unrelated."""
    return float(abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
