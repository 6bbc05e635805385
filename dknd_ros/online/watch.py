"""Watches the served model's live error, to notice when it stops fitting the robot."""

from __future__ import annotations

from collections import deque
from itertools import islice

import numpy as np

from dknd_ros.data.samples import Sample, since, to_episodes
from dknd_ros.model.blocks import stride_of
from dknd_ros.model.model import Model
from dknd_ros.model.scaling import wrap
from dknd_ros.online.check import ABNORMAL, NORMAL, NOTICE, check, window
from dknd_ros.online.hindsight import AHEAD
from dknd_ros.online.hold import Hold

BATCH = 5  # samples checked at once; afloat, two strides count as twice that
CALM = 100  # samples that tell what is usual for this robot
ENOUGH = 24  # samples of full evidence that make a change, so that no spike or knock does
SHORTEST = 2.0  # s that a change lasts at least
IDLE = 0.1  # commands within this share of their spread from neutral are not driving
TRIED = 0.5  # share of each command's use while the model missed, which a proof must repeat


class Watch:
    """Cumulative sums of how far the served model's errors exceed its own bounds, and of how much
    better a weaker command explains them.

    Idling is no evidence either way: what moves an idle robot is its surroundings.
    """

    def __init__(self, dt: float) -> None:
        self.recent: deque[Sample] = deque(maxlen=max(300, NOTICE * stride_of(dt) + 1))  # unbroken
        self.live_error: np.ndarray | None = None  # (n,) recent RMS error AHEAD steps ahead
        self.driven = 0  # samples in all at which the robot was not idling
        self.idle = False
        self._shortest = SHORTEST / dt
        self._unchecked = self._measured = 0
        self._usual: deque[float] = deque(maxlen=2000)
        self._afloat = False  # whether those are a boat's misses, which count differently
        self.reset()

    def reset(self) -> None:
        """Start afresh, as for another model."""
        self.onset: int | None = None  # the sample at which the evidence last left zero
        self.worst = 0  # which of the `suspects` has missed most since then
        self.misled = False  # whether the data was at fault, and so no command is under suspicion
        self.shaken = 0  # samples of driving until its last gross miss is forgiven
        self.effort = np.zeros(1)  # (m,) the most that each command was used during an alarm
        self.weakness = np.zeros(1)  # the sum of `Check.weak` since the onset
        self._evidence, self._hold = np.zeros(1), Hold()
        self._suspicion: list[np.ndarray] = []

    @property
    def alarm(self) -> bool:
        return bool(self._evidence.max() >= ENOUGH) and len(self._suspicion) >= self._shortest

    @property
    def held(self) -> bool:
        """Whether the robot has mostly not answered its commands of late."""
        return self._hold.held

    @property
    def normal(self) -> float:
        """The error, in bounds, that is still no evidence."""
        usual = np.quantile(self._usual, 0.9) if len(self._usual) >= CALM else np.inf
        return float(np.clip(1.15 * usual, NORMAL, ABNORMAL))

    def newest(self, count: int) -> list[Sample]:
        return list(islice(self.recent, max(len(self.recent) - count, 0), None))

    def proves(self, model: Model, failed_under: np.ndarray | float = 0.0) -> bool:
        """Whether the newest samples show a model to be right, though it missed at this effort."""
        samples = self.newest(size := window(model, True))
        if len(samples) < size:
            return False
        # A weak thruster looks sound for as long as it rests.
        needed = TRIED * np.maximum(self.effort * (not self.misled), failed_under)
        if (_efforts(model, samples).mean(0) < needed).any():
            return False
        found = check(model, samples, size - 2 * AHEAD)
        # Until it is known what is usual, neither an alarm nor a proof gets the benefit of doubt.
        within = found.misses.max(1).mean() < (self.normal if len(self._usual) >= CALM else NORMAL)
        telling = np.mean(found.expected > 0)
        return bool(within and found.answers and telling > 0.5 > found.held.mean())

    def add(self, sample: Sample, model: Model | None, young: bool, suspect: bool) -> bool:
        """Returns whether there is news. The errors of a young or suspect model are not usual."""
        if self.recent and not sample.follows(self.recent[-1]):
            self.recent.clear()
        self.recent.append(sample)
        self._unchecked += 1
        batch = 2 * stride_of(model.dt) if model and model.afloat else BATCH
        least = AHEAD + 2 * batch
        if model is None or self._unchecked < batch or len(self.recent) < least:
            return False
        self._unchecked = 0
        if model.afloat != self._afloat:
            self._afloat = model.afloat
            self._usual.clear()
            self.reset()
        recent = since(self.newest(window(model, suspect)), model.first_sample, least)
        driven = _driven(model, recent, batch)
        self.idle = not driven.any()
        if self.idle:
            return False
        found, normal = check(model, recent, batch), ABNORMAL if young else self.normal
        self.shaken = window(model, True) if found.gross else max(self.shaken - driven.sum(), 0)
        pace, change = min(2 * BATCH / batch, 1), max(found.changes, default=0.0)
        for k in np.flatnonzero(driven):
            self.driven += 1
            excess = 1.0 if found.held[k] else min(found.misses[k].max() / normal - 1, 1.0)
            weak = found.weak[k].clip(-1, -1 if young else 1)
            each = np.r_[max(excess, change / normal - 1), weak]
            self._evidence = np.clip(self._evidence + pace * each, 0, ENOUGH + 1)
            self.weakness = self.weakness + found.weak[k]
            self._hold.add(found, int(k), pace, suspect)
            self.onset = recent[k - batch].number if self.onset is None else self.onset
            self._suspicion = [*self._suspicion[-2000:], found.misses[k]]
            if not self._evidence.any():
                if not young and not suspect:
                    self._usual.extend(map(np.max, self._suspicion))
                self.onset, self._suspicion, self.weakness = None, [], np.zeros(1)
                self._hold.load = 0.0  # it has passed, and must not excuse a later hold
        if change > NORMAL:  # a gain is the cause of what the signals show
            self.worst = int(np.argmax(found.changes)) - len(found.changes)
        elif self._suspicion:
            self.worst = int(np.mean(self._suspicion, 0).argmax())
        if self.alarm:
            effort = _efforts(model, recent[-ENOUGH - AHEAD :]).mean(0)
            self.effort = np.clip(effort, self.effort, 1)
        return True

    def measure(self, model: Model) -> None:
        """Update `live_error` by the prediction that ends at the newest sample, if that is new."""
        if len(self.recent) < 2 * AHEAD or self.recent[-1].number == self._measured:
            return
        self._measured = self.recent[-1].number
        [(states, commands)] = to_episodes(since(self.recent, model.first_sample, 2 * AHEAD))
        past, plan = commands[: -AHEAD - 1], commands[-AHEAD - 1 : -1]
        with np.errstate(all="ignore"):
            error = model.predict(states[:-AHEAD], past, plan)[-1] - states[-1]
            error[list(model.angles)] = wrap(error[list(model.angles)])
        power = np.nan_to_num(error, nan=1e30).clip(-1e30, 1e30) ** 2
        before = power if self.live_error is None else self.live_error**2
        self.live_error = np.sqrt(before + 0.2 * (power - before))


def _driven(model: Model, samples: list[Sample], batch: int) -> np.ndarray:
    """(batch,): whether any command was away from neutral in the steps to each newest sample."""
    away = (_efforts(model, samples[1 - AHEAD - batch :]) > IDLE).any(1)
    return np.convolve(away, np.ones(AHEAD), "valid") > 0


def _efforts(model: Model, samples: list[Sample]) -> np.ndarray:
    """(T, m): how far the commands were from neutral, in their spreads."""
    commands = np.array([sample.command for sample in samples])
    scale = model.core.arrays["command_scale"][: commands.shape[1]]
    return np.abs(commands - (model.command_neutral or 0)) / scale
