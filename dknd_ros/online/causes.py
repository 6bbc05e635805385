"""What is wrong while a model misses, in words for the operator."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dknd_ros.data.samples import Sample
from dknd_ros.model.model import Model
from dknd_ros.model.scaling import wrap
from dknd_ros.online.check import suspects
from dknd_ros.online.selves import SETTLED, Self
from dknd_ros.online.watch import ENOUGH, Watch

STALE = 0.6  # a signal that repeats itself in this much more of the samples than it used to
JITTER = 2.0  # noise, in bounds of the first step; a sound signal has about half of one


def mismatch(model: Model, watch: Watch) -> str:
    name, hint = suspects(model)[watch.worst], ""
    if watch.weakness.max(initial=0) > ENOUGH / 2:
        command = (*model.commands, "the commands")[watch.weakness.argmax()]
        hint = f", as if {command} had lost strength"
    return f"the robot has changed: {name} is not as version {model.version} predicts{hint}"


def disqualified(known: Self, watch: Watch) -> str:
    """Why the newest samples say nothing of the robot's dynamics; empty if they may.

    Once the data is forgotten there is nothing to protect, and the robot is learned as it is.
    """
    model, recent = known.model, watch.newest(ENOUGH)
    if not model or not (known.prior or len(known.buffer)):
        return ""
    # A young model may expect too much of the commands, and would then block every fit.
    if watch.held and max(model.sample_count, (known.prior or model).sample_count) >= SETTLED:
        still = "its motion" if model.pose else model.states[watch.worst]
        return (
            f"the robot is held: {still} does not answer the commands. "
            "Is it tied up, aground, out of the water or disarmed?"
        )
    stale = _repeats(recent) * (model.baseline_error[0] > 0)
    if stale.max() > STALE and (stale := stale - _repeats(known.buffer)).max() > STALE:
        return f"{model.states[stale.argmax()]} is frozen, or comes far slower than dt"
    # Steps that undo one another are noise: motion goes on in one direction.
    steps = np.diff([sample.state for sample in recent], axis=0)
    steps[:, model.angles] = wrap(steps[:, model.angles])
    undone = -np.sign(steps[1:] * steps[:-1]) * np.minimum(steps[1:] ** 2, steps[:-1] ** 2)
    jitter = undone.mean(0) / model.error_bounds(1)[0] ** 2
    if jitter.max() > JITTER**2:
        return f"{model.states[jitter.argmax()]} spikes, or is far noisier than it was"
    return ""


def _repeats(samples: Iterable[Sample]) -> np.ndarray:
    """(n,): the share of the samples in which each state is exactly what it was before."""
    states = np.array([sample.state for sample in samples])
    return np.mean(states[1:] == states[:-1], 0) if len(states) > 1 else np.zeros(1)
