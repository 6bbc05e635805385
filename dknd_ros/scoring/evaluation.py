"""How good a model is on episodes, signal by signal, in figures and in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Episode
from dknd_ros.model.model import Model
from dknd_ros.model.novelty import novelty
from dknd_ros.model.outdoors import Outdoors
from dknd_ros.scoring import measures
from dknd_ros.scoring.backtest import backtest
from dknd_ros.scoring.series import HORIZON, MOST_FITTED, Series

MOST = 400  # predictions
UNEXPLAINED = 0.9  # error with the real commands, as a share of that with other moments'


class Evaluation:
    """Each of `curves` is an RMS error (steps, n) against the measurements."""

    def __init__(self, model: Model, episodes: Sequence[Episode]) -> None:
        if not any(len(states) > 1 for states, _ in episodes):
            raise DataError("there are no two samples in a row to predict between")
        self.model = model
        if isinstance(model.motion, Outdoors):  # a jump of the pose is no error of the model's
            episodes = [(model.motion.gauge.mended(y), u) for y, u in episodes]
        self.series = series = Series(episodes, model.angles)
        windows = series.windows(series.starts(MOST))
        predicted, bounds, lifted, blind = backtest(model, series, windows)
        errors, scaling = measures.errors(predicted, windows), model.scaling
        mean = scaling.state_mean + scaling.turns(windows.future)
        self.curves = {
            "error": measures.rms(errors),
            "lifted_error": measures.rms(measures.errors(lifted, windows)),
            "baseline_error": measures.rms(measures.baseline_errors(windows)),
            "mean_error": measures.rms(measures.errors(mean, windows)),
        }
        self._blind = measures.rms(measures.errors(blind, windows))
        inside = np.abs(errors) <= bounds
        self.coverage = inside.sum((0, 1)) / windows.valid.sum()
        own = Series([model.core_episode(*episode) for episode in episodes], model.core.angles)
        points = model.core.scaling.points(own.states, own.commands)[windows.starts]
        self.novel_share = float(np.mean(novelty(model.core.arrays, points) > 1))

    def position(self) -> dict[str, list[float]] | None:
        """With a pose: each curve's RMS distance (m) from the measured position, step by step."""
        if not self.model.pose:
            return None
        x, y, _ = self.model.pose
        names = ("error", "lifted_error", "baseline_error")
        return {name: np.hypot(*self.curves[name].T[[x, y]]).tolist() for name in names}

    @property
    def seen(self) -> bool:
        """Whether these are the samples that the model was fitted on."""
        mean = self.model.scaling.commands(self.series.commands).mean(0)
        near = 1e-6 if len(self.series) <= MOST_FITTED else 1  # it was fitted in excerpts
        return len(self.series) == self.model.sample_count and bool(np.abs(mean).max() < near)

    def signals(self) -> list[dict[str, Any]]:
        rows = summary(self.model.states, self.curves)
        for row, blind, coverage in zip(rows, _overall(self._blind), self.coverage):
            ratio = row["ratio"]
            if not row["baseline_error"]:
                verdict = "It never changed in this log."
            elif row["error"] > UNEXPLAINED * blind and ratio < 2:
                verdict = "These commands do not explain this signal."
            elif ratio >= 1:
                verdict = "Poor: no better than repeating the last state."
            else:
                grade = "Good" if ratio < 0.5 else "Fair"
                verdict = (
                    f"{grade}: {100 * (1 - ratio):.0f} % less error than repeating the last state."
                )
            if coverage < 0.8:
                verdict += " Its error bounds are too narrow on this log."
            row |= {"coverage": float(coverage), "verdict": verdict}
        return rows


def summary(names: Sequence[str], curves: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """For each signal, the RMS of each curve (steps, n) over its steps, and error ÷ baseline."""
    rows: list[dict[str, Any]] = [
        {"name": name, **{key: float(_overall(curve)[i]) for key, curve in curves.items()}}
        for i, name in enumerate(names)
    ]
    for row in rows:
        row["ratio"] = row["error"] / row["baseline_error"] if row["baseline_error"] else np.nan
    return rows


def _overall(curve: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(curve[:HORIZON] ** 2, 0))
