"""The loop's one question: which of two models predicts these samples better, beyond chance?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.data.samples import Sample, to_episodes
from dknd_ros.model.model import Model
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Series

STRETCHES = 5  # neighbouring errors are alike, so chance is measured between stretches of them
SURE = 2.13  # standard errors: Student's one-sided 95 % for that many stretches
WORTHWHILE = 0.05  # share of the error; a smaller gain is a draw, however sure
MOST = 300  # predictions compared


class Comparison(NamedTuple):
    ours: float  # the challenger's error; see measures.score
    theirs: float  # the served model's
    chance: float = 0.0  # how far the logarithm of their ratio may be off

    @property
    def wins(self) -> bool:
        return self.ours < self.theirs * min(np.exp(-self.chance), 1 - WORTHWHILE)

    @property
    def loses(self) -> bool:
        return not np.isfinite(self.ours) or Comparison(self.theirs, self.ours, self.chance).wins


class Verdict(NamedTuple):
    good: bool
    reason: str
    result: Comparison


def verdict(
    candidate: Model, served: Model | None, samples: Sequence[Sample], lenient: bool
) -> Verdict | None:
    """Whether a fit should be served; None while too few samples have come after it.

    It must win on those, or if `lenient` only be ahead. With a pose it then need only not lose: a
    gust or a skid drowns the difference, and more data nearly always gives the better model.
    """
    if served is None:
        result = Comparison(*measures.held_out_scores(candidate.core))
        good, basis = result.ours < result.theirs, "than repeating the last state"
        return Verdict(good, f"{'better' if good else 'not clearly better'} {basis}", result)
    if not (found := compare(candidate, served, samples, candidate.last_sample + 1)):
        return None
    if candidate.notes and not served.notes:
        return Verdict(False, candidate.notes[0], found)
    if found.wins or (lenient and found.ours < found.theirs):
        return Verdict(True, "better on new data", found)
    if lenient and candidate.pose and not found.loses:
        return Verdict(True, "no worse on new data", found)
    return Verdict(False, "not clearly better on new data", found)


def core_series(model: Model, samples: Sequence[Sample]) -> Series:
    """The samples as the robot's own motion: no pose, and the weather taken out."""
    episodes = [model.core_episode(*episode) for episode in to_episodes(samples)]
    return Series(episodes, model.core.angles)


def compare(
    challenger: Model, served: Model, samples: Sequence[Sample], first: int
) -> Comparison | None:
    """On predictions from the samples numbered `first` or higher; None if there are too few."""
    views = [core_series(model, samples) for model in (challenger, served)]
    starts = views[1].starts(len(samples))
    starts = starts[np.array([sample.number >= first for sample in samples])[starts]]
    if len(starts) < STRETCHES:
        return None
    starts = views[1].varied(starts, MOST)
    scale, discount = served.core.arrays["state_scale"], measures.trust(served.core.A)
    scores = []
    for model, series in zip((challenger, served), views):
        windows = series.windows(starts)
        errors = measures.errors(measures.forecast(model.core.dynamics, windows), windows)
        parts = [errors, *np.array_split(errors, STRETCHES)]
        scores.append([measures.score(part, scale, discount) for part in parts])
    ratios = np.log(np.divide(scores[0], scores[1]))[1:]
    return Comparison(scores[0][0], scores[1][0], SURE * ratios.std(ddof=1) / STRETCHES**0.5)
