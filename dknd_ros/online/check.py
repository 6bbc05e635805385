"""How one model does on the newest samples: where it misses, and whether the robot is held."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dknd_ros.data.samples import Sample, to_episodes
from dknd_ros.model.blocks import stride_of
from dknd_ros.model.gauge import Gauge, calmed
from dknd_ros.model.model import Model
from dknd_ros.model.outdoors import Outdoors
from dknd_ros.model.track import Track, strides
from dknd_ros.online.gains import gains
from dknd_ros.online.hindsight import AHEAD, SPANS, Hindsight

NORMAL = 1.25  # a miss, in bounds, that is more than a sound model's
ABNORMAL = 3.0  # one that no rough day explains
HELD = 0.35  # a robot with less than this share of the expected response is held
ROUGH = 0.5  # of the commands' effect: a larger miss proves nothing, however new the motion
SLIP = 0.1  # of the way: a pose's least bound, as data that is mostly at rest sets it at nothing
EXPLAINED = 1.5  # times that a weaker command must cut a squared miss, for that to be evidence
PROOF = 70  # samples that show a model to be right
# Afloat; see gains.py.
NOTICE, OUTDOOR_PROOF = 24, 10  # strides in which a change is looked for, and that show none
CHANGED = 1.7  # standard errors of a gain that count as a NORMAL miss
TELLING = 0.25  # the standard error below which a gain is known
UNDER_WAY = 0.7  # of its usual speed or yaw rate: such a boat is not held, whatever the gain seems
SAME = 0.15  # a gain within this of the model's, plus its standard error, is the model's


class Check(NamedTuple):
    """How a model did on the predictions that end at the B newest samples."""

    misses: np.ndarray  # (B, len(suspects(model))), in bounds
    weak: np.ndarray  # (B, ·) evidence that each command, or all, lost strength; none afloat
    expected: np.ndarray  # (B,) the effect that the commands should have had, if it is unmistakable
    held: np.ndarray  # (B,) whether it is, and the robot went on as if it had had none
    gross: bool  # whether any miss is more than a rough day or a young model explains
    answers: bool = True  # false if a command's effect is seen to differ from the model's
    changes: Sequence[float] = ()  # the last of the misses: those of gains, over many samples
    effects: np.ndarray | None = None  # (B, 2, n) in bounds: the commands' effect, and the miss


def suspects(model: Model) -> list[str]:
    """The signals that a check can blame."""
    if not model.pose:
        return [*model.states]
    pose = (model.states[i] for i in model.pose)
    effects = (f"the effect of {name}" for name in (*model.commands, "the commands"))
    own = [model.states[i] for i in model.twist] or model.core.states[:3]
    return [*own, *model.core.states[3:], *pose, *(effects if model.afloat else ())]


def window(model: Model, proof: bool) -> int:
    """How many of the newest samples to check: to notice a change, or for `proof` of none."""
    if not model.afloat:
        return PROOF
    return (OUTDOOR_PROOF if proof else NOTICE) * stride_of(model.dt) + 1


def check(model: Model, samples: Sequence[Sample], count: int) -> Check:
    """The samples are unbroken, more than `count` + AHEAD, and afloat three strides."""
    [(states, commands)] = to_episodes(samples)
    episode, strayed = (states, commands), np.zeros((count, 0))
    if isinstance(model.motion, Outdoors):
        gauge = model.motion.gauge
        track = gauge.track(states, commands)
        strayed = _strayed(model, states, track, count) / ABNORMAL
        if gauge.afloat:
            return _afloat(model, gauge, track, strayed)
        episode = calmed(track, gauge.weather(track))
    found = Hindsight(model, episode, count)
    changes = np.stack([found.errors - found.unforced(), found.errors], 1) / found.bounds
    effects = changes[:, :, SPANS[-1]].mean(2)
    expected, seen = np.linalg.norm([effects[:, 0], effects[:, 0] - effects[:, 1]], axis=2)
    expected *= expected > ABNORMAL
    misses = np.hstack([found.misses(), NORMAL * strayed])
    # Far from its data every miss is excused, and so a fallen pole would prove any model.
    effect, miss = abs(effects).max(2).mean(0)
    held, weak = seen < HELD * expected, found.weakness() - np.log(EXPLAINED)
    answers = bool(miss < max(ABNORMAL, ROUGH * effect) and weak.mean(0).max() < 0)
    return Check(misses, weak, expected, held, misses.max() > ABNORMAL, answers, effects=effects)


def _strayed(model: Model, states: np.ndarray, track: Track, count: int) -> np.ndarray:
    """(B, 3): how far the pose has left its twist, in bounds: in one step, or in AHEAD."""
    twist = np.hstack([track.motion[:-1, :3], track.motion[1:, :3]])
    reckoned = model.dt * twist @ model.arrays["stride"].T
    steps = np.array([strides(states[:, model.pose]) - reckoned, abs(reckoned)])
    spans = steps, sliding_window_view(steps, AHEAD, 1).sum(3)
    levels = [
        abs(surplus[-count:]) / np.maximum(bounds, SLIP * way[-count:])
        for (surplus, way), bounds in zip(spans, model.error_bounds(AHEAD)[[0, -1]][:, model.pose])
    ]
    return np.maximum(*levels)


def _afloat(model: Model, gauge: Gauge, track: Track, strayed: np.ndarray) -> Check:
    """Waves and squalls raise every error, so only an ABNORMAL one counts; the gains see more."""
    found, count = gauge.weather(track), len(strayed)
    misses = Hindsight(model, calmed(track, found), count).misses()
    gain, doubt, change = gains(model, track, found)
    each, known = np.ones(count, bool), doubt < TELLING
    levels = np.hstack([misses / ABNORMAL, strayed, np.outer(each, change / CHANGED)])
    surge, sway, turn = track.motion[-4 * stride_of(model.dt) :, :3].mean(0)  # noise is no motion
    moving = [np.hypot(surge, sway), abs(turn)] / model.arrays["usual"][:2]
    return Check(
        NORMAL * levels,
        np.zeros((count, 0)),
        np.full(count, float(known[-1])),
        each & known[-1] & (gain[-1] < HELD) & (moving.max() < UNDER_WAY),
        levels.max() > 1,
        bool((abs(gain - 1) < SAME + doubt)[known].all()),
        (NORMAL * change / CHANGED).tolist(),
    )
