"""How good a model is on episodes, signal by signal, in figures and in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Episode
from dknd_ros.model.model import Model
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import HORIZON, Series

UNEXPLAINED = 0.9  # error with the real commands, as a share of that with other moments'


class Evaluation:
    """Each of `curves` is an RMS error (steps, n) against the measurements."""

    def __init__(self, model: Model, episodes: Sequence[Episode]) -> None:
        if not any(len(states) > 1 for states, _ in episodes):
            raise DataError("there are no two samples in a row to predict between")
        self.model = model
        self.series = series = Series(episodes, model.angles)
        windows = series.windows(series.starts(3000))
        predicted, bounds = measures.bounded_forecast(model, windows)
        errors = measures.errors(predicted, windows)
        others = windows._replace(plans=np.random.default_rng(0).permutation(windows.plans))
        scaling = model.scaling
        mean = scaling.state_mean + scaling.turns(windows.future)
        self.curves = {
            "error": measures.rms(errors),
            "lifted_error": measures.rms(
                measures.errors(measures.lifted_forecast(model, windows), windows)
            ),
            "baseline_error": measures.rms(measures.baseline_errors(windows)),
            "mean_error": measures.rms(measures.errors(mean, windows)),
        }
        self._blind = measures.rms(
            measures.errors(measures.forecast(model.dynamics, others), windows)
        )
        inside = np.abs(errors) <= bounds
        self.coverage = inside.sum((0, 1)) / windows.valid.sum()
        novelty = model.step_novelty(
            windows.past[:, -1], windows.future[:, :1], windows.plans[:, :1]
        )
        self.novel_share = float(np.mean(novelty > 1))

    @property
    def seen(self) -> bool:
        """Whether these are the samples that the model was fitted on."""
        mean = self.model.scaling.commands(self.series.commands).mean(0)
        return len(self.series) == self.model.sample_count and bool(np.abs(mean).max() < 1e-6)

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
