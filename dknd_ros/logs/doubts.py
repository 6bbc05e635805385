"""Signs that signals are not what they were given as. Each would spoil a model in silence."""

from __future__ import annotations

import dataclasses
import math
import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from dknd_ros.data.functions import NO_OUTPUT
from dknd_ros.data.samples import Episode
from dknd_ros.data.signals import Sampling, Signal
from dknd_ros.logs.names import DEGREES, LATITUDE, LONGITUDE, first_named, pose_among
from dknd_ros.logs.trace import Trace

PULSES = (800, 2200)  # µs, the widest range that autopilots allow a PWM output
SHORT = 40  # samples: twice what a fit looks ahead, so that a shorter episode teaches little
HELD = 0.7  # the share of samples that repeat the one before, from which the step is too short
_NOT_PULSES = r"rpm|rps|speed|torque|force|current|[\[(](?!.?s[\])]|pwm)[a-z]"
_TURNS = {math.tau: "", 360.0: "*deg", 36000.0: "*cdeg"}  # and what makes radians of it


def is_pwm_with_codes(trace: Trace) -> bool:
    """Tell whether a command is pulse widths, among which 0 or 65535 stands for no output."""
    coded = np.isin(trace.values, NO_OUTPUT)
    widths = np.unique(trace.values[~coded])
    if not coded.any() or len(widths) < 5 or re.search(_NOT_PULSES, trace.name, re.IGNORECASE):
        return False
    return bool(PULSES[0] <= widths[0] and widths[-1] <= PULSES[1])


def mended(sampling: Sampling, traces: Sequence[Trace]) -> tuple[Sampling, list[tuple[str, str]]]:
    """Make angles of states that wrap, radians of degrees, and metres of a pose's fix.

    traces: of the states' sources. Also gives each finding, with the flags that settle it.
    """
    names, angles, found = {}, [], []
    for i, (name, signal, trace) in enumerate(zip(sampling.states, sampling.signals, traces)):
        if signal.function or name in sampling.pose[:2] or not trace.varies:
            continue
        turn, scaled = _turn(trace.values * signal.scale + signal.offset), name != signal.source
        declared = i in sampling.angle_indices
        if declared and not turn and not scaled and re.search(DEGREES, name):
            turn = 360.0
        if turn and not (declared and turn == math.tau) and not (scaled and _TURNS[turn]):
            names[name] = name + _TURNS[turn]
            angles.append(names[name])
            unit = f" of {turn:g} to the turn" if _TURNS[turn] else ", since it wraps"
            found.append((f"{name!r} is an angle{unit}", f"--angle {shlex.quote(names[name])}"))
    position = sampling.pose[:2]
    plain = [name for name in position if Signal.parse(name) == Signal(name)]
    fix = first_named(LATITUDE, plain), first_named(LONGITUDE, plain)
    if all(fix) and all(abs(traces[i].values).max() <= 360 for i in sampling.pose_indices[:2]):
        names |= {name: f"{axis}({', '.join(fix)})" for name, axis in zip(fix, ("north", "east"))}
        flags = shlex.join(["--pose", *(names.get(name, name) for name in sampling.pose)])
        found.append(("The pose is a latitude and a longitude, which must become metres", flags))
    renamed = {
        key: [names.get(name, name) for name in getattr(sampling, key)]
        for key in ("states", "pose", "twist", "angles")
    }
    renamed["angles"] = list(dict.fromkeys([*renamed["angles"], *angles]))
    return dataclasses.replace(sampling, **renamed), found  # type: ignore[arg-type]


def _turn(values: np.ndarray) -> float | None:
    """The size of a full turn, if the values wrap from one end of it to the other."""
    jumps = abs(np.diff(values))
    for turn in _TURNS:
        within = (
            abs(values).max() <= 0.501 * turn or 0 <= values.min() <= values.max() <= 1.001 * turn
        )
        between = np.sum((jumps > 0.25 * turn) & (jumps <= 0.75 * turn))
        if within and jumps.max() > 0.95 * turn and between < np.sum(jumps > 0.75 * turn) / 4:
            return turn
    return None


def doubts(sampling: Sampling, episodes: Sequence[Episode]) -> Iterator[str]:
    """Say what looks wrong with the samples, and what to do about it."""
    lengths = np.array([len(states) for states, _ in episodes])
    if np.sum(lengths < SHORT) >= 5 and lengths[lengths < SHORT].sum() > lengths.sum() / 3:
        yield (
            f"the data falls into {len(lengths)} short episodes, of about {np.median(lengths):.0f} "
            "samples. If the robot ran on, the times are wrong or uneven: check --time, or give a "
            "longer --dt"
        )
    if not any(lengths > 1):
        return
    moves = np.concatenate([np.diff(states, axis=0).any(1) for states, _ in episodes])
    # Lone moves, since a robot that rests for long also repeats itself.
    if 1 - moves.mean() > HELD and np.sum(moves[1:] & ~moves[:-1]) > max(20, moves.sum() / 3):
        yield (
            f"the states only change every {sampling.dt / moves.mean():.2g} s, and are repeated "
            "in between: give a --dt of at least that"
        )
    if sampling.pose:
        yield from _of_pose(sampling, episodes)
    elif pose := pose_among(sampling.states, heading="HEADING"):
        yield (
            "a position is being learned as plain numbers, so the model will only hold where the "
            f"robot has been. For a boat or a rover, give {shlex.join(['--pose', *pose])}"
        )


def _of_pose(sampling: Sampling, episodes: Sequence[Episode]) -> Iterator[str]:
    """Compare the heading and the twist with how the position moves over about a second."""
    span = max(1, round(1 / sampling.dt))
    runs = [states for states, _ in episodes if len(states) > span]
    if not runs:
        return
    x, y, heading = sampling.pose_indices
    middle = np.concatenate([run[span // 2 :][: len(run) - span] for run in runs])
    seconds, facing = span * sampling.dt, np.exp(1j * middle[:, heading])
    track = [run[:, x] + 1j * run[:, y] for run in runs]
    velocity = np.concatenate([(one[span:] - one[:-span]) / seconds for one in track])
    # Squared, so that going astern counts as going along the heading.
    along, mirrored = (_agreement(velocity**2, way**2) for way in (facing, facing.conj()))
    if mirrored > 0.5 and mirrored > 2 * along:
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
        turned = [np.unwrap(run[:, heading]) for run in runs]
        rate = np.concatenate([(one[span:] - one[:-span]) / seconds for one in turned])
        if _agreement(yaw_rate, rate) > 0.7:
            gain = yaw_rate @ rate / (rate @ rate)
            if not 0.5 < gain < 2:
                yield (
                    f"{sampling.twist[2]!r} is {gain:.3g} times the heading's rate of change: "
                    "scale it to radians a second, with *deg or *-1"
                )


def _agreement(a: np.ndarray, b: np.ndarray) -> float:
    """1 if one is a fixed multiple of the other, and near 0 if they are unrelated."""
    return float(abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
