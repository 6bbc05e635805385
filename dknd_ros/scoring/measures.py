"""A model's errors on windows of data, and the figures made from them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dknd_ros.model.linear import Linear
from dknd_ros.model.model import Model
from dknd_ros.model.multistep import Multistep
from dknd_ros.model.onestep import OneStep
from dknd_ros.model.paths import Paths, Start
from dknd_ros.scoring.series import HORIZON, Windows

COVERAGE = 0.9
_CHUNK = 256  # windows at a time, which keeps memory small and the cache warm


def chunks(windows: Windows) -> Iterator[Windows]:
    return (windows.select(slice(at, at + _CHUNK)) for at in range(0, len(windows.starts), _CHUNK))


def _rolled(dynamics: Multistep | OneStep, windows: Windows) -> tuple[Start, Paths]:
    start = dynamics.start(windows.past, windows.past_commands, windows.first)
    return start, dynamics.rollout(start, windows.plans, False)


def paths(dynamics: Multistep | OneStep, windows: Windows) -> Paths:
    with np.errstate(all="ignore"):
        return Paths.joined([_rolled(dynamics, some)[1] for some in chunks(windows)])


def forecast(dynamics: Multistep | OneStep, windows: Windows) -> np.ndarray:
    """Predictions (B, H, n)."""
    return paths(dynamics, windows).states


def errors(predicted: np.ndarray, windows: Windows) -> np.ndarray:
    """(B, H, n): NaN where there is no measurement, and huge where a prediction diverged."""
    error = np.clip(np.nan_to_num(predicted - windows.future, nan=1e30), -1e30, 1e30)
    return np.where(windows.valid[..., None], error, np.nan)


def baseline_errors(windows: Windows) -> np.ndarray:
    """The errors of repeating the last state."""
    return errors(windows.past[:, -1:], windows)


def _measured(error: np.ndarray) -> np.ndarray:
    """Only the leading steps that enough windows reach."""
    counts = np.isfinite(error[..., 0]).sum(0)
    return error[:, : max(1, int(np.cumprod(counts >= max(1, counts[0] / 5)).sum()))]


def rms(error: np.ndarray) -> np.ndarray:
    """(steps, n) from errors (B, H, n)."""
    return np.sqrt(np.nanmean(_measured(error) ** 2, 0))


def bounds(error: np.ndarray, share: float = COVERAGE) -> np.ndarray:
    """(steps, n), which hold this share of the errors (B, H, n)."""
    ordered = np.sort(np.abs(_measured(error)), 0)  # NaN last; far quicker than np.nanquantile
    rank = np.ceil(share * (np.isfinite(ordered).sum(0) - 1)).astype(int)
    return np.take_along_axis(ordered, rank[None], 0)[0]


def trust(A: np.ndarray) -> float:
    """See `Linear.trust`."""
    return Linear(A, A[:, :0], A[:0]).trust


def score(error: np.ndarray, scale: np.ndarray, discount: float = 1.0) -> float:
    """One figure for errors (B, H, n), in spreads of each signal; lower is better.

    It is a geometric mean over steps, so the first step counts as much as the last, or more under
    a discount from `trust`.
    """
    return _score(rms(error), scale, discount)


def held_out_scores(model: Model) -> tuple[float, float]:
    """The score of a model on its held-out data, and that of repeating the last state."""
    ours, theirs = model.held_out_error[:HORIZON], model.baseline_error[:HORIZON]
    scale, discount = model.arrays["state_scale"], trust(model.A)
    return _score(ours, scale, discount), _score(theirs, scale, discount)


def _score(typical: np.ndarray, scale: np.ndarray, discount: float) -> float:
    by_step = np.sqrt(np.mean((typical / scale) ** 2, 1))
    weights = discount ** (2 * np.arange(len(by_step)))
    return float(np.exp(np.average(np.log(by_step + 1e-9), weights=weights)))
