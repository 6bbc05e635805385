"""Signs that signals are not what they were given as. Each would spoil a model in silence."""

from __future__ import annotations

import dataclasses
import math
import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from dknd_ros.data.deriver import GLITCH
from dknd_ros.data.frames import disagreements
from dknd_ros.data.functions import NO_OUTPUT
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Episode
from dknd_ros.data.signals import Sampling, Signal
from dknd_ros.logs.names import DEGREES, HEADING, LATITUDE, LONGITUDE, first_named, pose_among
from dknd_ros.logs.trace import Trace

PULSES = (800, 2200)  # µs, the widest range that autopilots allow a PWM output
SHORT = 40  # samples: twice what a fit looks ahead, so that a shorter episode teaches little
HELD = 0.7  # the share of samples that repeat the one before, from which the step is too short
WRAPS = 3  # that make an angle of a state whose name does not say so
_PULSES = r"pwm|servo|rcou|rc/out"
_NOT_PULSES = r"rpm|rps|speed|torque|force|current|[\[(](?!.?s[\])]|pwm)[a-z]"
_TURNS = {math.tau: "", 360.0: "*deg", 36000.0: "*cdeg"}  # and what makes radians of it


def looks_like_pwm(trace: Trace) -> bool:
    """Tell whether a command is in the range of pulse widths, but for some 0 or 65535."""
    coded = np.isin(trace.values, NO_OUTPUT)
    widths = np.unique(trace.values[~coded])
    if not coded.any() or len(widths) < 5 or re.search(_NOT_PULSES, trace.name, re.IGNORECASE):
        return False
    return bool(PULSES[0] <= widths[0] and widths[-1] <= PULSES[1])


def surely_pwm(trace: Trace) -> bool:
    """Tell whether those stand for no output. A fan's 0 is a command, and is held as others are."""
    if re.search(_PULSES, trace.name, re.IGNORECASE) or NO_OUTPUT[1] in trace.values:
        return True
    output = np.flatnonzero(trace.values)
    absences = np.diff(trace.times[output])[np.diff(output) > 1] - trace.period
    return not len(absences) or bool(np.median(absences) <= max(GLITCH / SECOND, 2 * trace.period))


def mended(sampling: Sampling, traces: Sequence[Trace]) -> tuple[Sampling, list[tuple[str, str]]]:
    """Make angles of states that wrap, radians of degrees, and metres of a pose's fix.

    traces: of the states' sources. Also gives each finding, with the flags that settle it.
    """
    names, angles, found = {}, [], []
    for i, (name, signal, trace) in enumerate(zip(sampling.states, sampling.signals, traces)):
        if signal.function or name in sampling.pose[:2] or not trace.varies:
            continue
        declared, scaled = i in sampling.angle_indices, name != signal.source
        expected = declared or re.search(HEADING, name) or re.search(DEGREES, name)
        values = trace.values * signal.scale + signal.offset
        turn = _turn(trace._replace(values=values), 1 if expected else WRAPS)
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


def _turn(trace: Trace, wraps: int) -> float | None:
    """The size of a full turn, if the values wrap so often from one end of it to the other."""
    values, steps = trace.values, np.diff(trace.times)
    # Across a gap or a restart, a speed falls from its top to rest.
    jumps = abs(np.diff(values)) * ~((steps < 0) | (steps > 5 * trace.period))
    for turn in _TURNS:
        within = (
            abs(values).max() <= 0.501 * turn or 0 <= values.min() <= values.max() <= 1.001 * turn
        )
        between = np.sum((jumps > 0.25 * turn) & (jumps <= 0.75 * turn))
        across = np.sum(jumps > 0.75 * turn)
        if within and jumps.max() > 0.95 * turn and across >= wraps and between < across / 4:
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
        yield from disagreements(sampling, episodes)
    elif pose := pose_among(sampling.states, heading="HEADING"):
        yield (
            "a position is being learned as plain numbers, so the model will only hold where the "
            f"robot has been. For a boat or a rover, give {shlex.join(['--pose', *pose])}"
        )
