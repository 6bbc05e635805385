"""Whether a candidate model deserves to replace the served one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.data.samples import Sample, to_episodes
from dknd_ros.learning.multistep import deadtime
from dknd_ros.model.model import Model
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Series, Windows

FORGETFUL = 1.05  # a candidate may be this much worse on older data, which the served model fitted


class Verdict(NamedTuple):
    accepted: bool
    reason: str
    candidate_error: float  # see measures.score
    served_error: float  # that of repeating the last state, if no model is served
    served_within_bounds: bool = False


def first_verdict(candidate: Model) -> Verdict:
    """With nothing served, a model has to beat repeating the last state on its held-out data."""
    ours, theirs = measures.held_out_scores(candidate)
    relation = "better" if ours < theirs else "no better"
    reason = f"{relation} than repeating the last state on held-out data"
    return Verdict(ours < theirs, reason, ours, theirs)


def verdict(
    candidate: Model, served: Model, samples: Sequence[Sample], cautious: bool, gain: float
) -> Verdict | None:
    """Compare on the samples that came after both fits; None while there are none to predict.

    If `cautious`, the served model's response to commands is trusted until the data says otherwise.
    The candidate must cut the error by the share `gain`.
    """
    series = Series(to_episodes(samples), served.angles)
    fresh = np.array([sample.number > candidate.last_sample for sample in samples])
    starts = series.starts(len(series))
    if not fresh[starts].any():
        return None
    recent = series.windows(starts[fresh[starts]][-500:])
    (ours, _), (theirs, within) = (_tried(model, served, recent) for model in (candidate, served))
    older = starts[~fresh[starts]]
    reason = ""
    if not ours < 1e6:
        reason = "its predictions diverge"
    elif candidate.notes and not served.notes:
        reason = candidate.notes[0]
    elif not ours < theirs:
        reason = "no better on new data"
    elif ours > (1 - gain) * theirs:
        reason = "better, but on data that shows too little beside what the served model has seen"
    elif cautious and _response_change(candidate, served, recent) > 0.3 + 1.5 * (1 - ours / theirs):
        # Data taken under feedback is fitted about as well by a model that would not control.
        reason = (
            "it responds very differently to commands, with too little gain to show it is right"
        )
    elif len(older):
        windows = series.windows(series.varied(older, 300))
        if _tried(candidate, served, windows)[0] > FORGETFUL * _tried(served, served, windows)[0]:
            reason = "better on new data, but worse on the rest of the buffer"
    return Verdict(not reason, reason or "better on new data", ours, theirs, within)


def _response_change(candidate: Model, served: Model, windows: Windows) -> float:
    """How much the Jacobians of the first responses differ, as a share of the served model's."""
    some = windows.select(slice(None, None, 10))
    plans = some.plans[:, : 5 + max(deadtime.queued(m.arrays) for m in (candidate, served))]
    scales = np.tile(served.arrays["command_scale"], plans.shape[1])
    units = np.outer(1 / served.arrays["state_scale"], scales)
    slopes = []
    for dynamics in (candidate.dynamics, served.dynamics):
        start = dynamics.start(some.past, some.past_commands, some.first)
        slopes.append(units * dynamics.rollout(start, plans, True).jacobian)
    return float(np.linalg.norm(slopes[0] - slopes[1]) / (np.linalg.norm(slopes[1]) + 1e-30))


def _tried(model: Model, served: Model, windows: Windows) -> tuple[float, bool]:
    """A model's score in the served model's scales, and whether it kept to its bounds."""
    errors = measures.errors(measures.forecast(model.dynamics, windows), windows)
    typical = measures.rms(errors)
    within = bool((typical / model.error_bounds(len(typical))).mean(0).max() < 0.9)
    return measures.score(errors, served.arrays["state_scale"], measures.trust(served.A)), within
