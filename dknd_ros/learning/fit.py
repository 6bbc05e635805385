"""From episodes to a model, by either method."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import OPTIONS, Sampling
from dknd_ros.learning import prepare
from dknd_ros.learning.multistep.fit import fit_multistep
from dknd_ros.learning.task import Fitted, Task
from dknd_ros.model.bounds import extended
from dknd_ros.model.checks import METHODS
from dknd_ros.model.model import Model, default_names
from dknd_ros.model.network import Arrays
from dknd_ros.model.novelty import outline
from dknd_ros.scoring import measures
from dknd_ros.scoring.excitation import weak_commands
from dknd_ros.scoring.series import Series, scaling_of


def fit(
    episodes: Iterable[Any],
    dt: float = 0.1,
    angles: Sequence[int] = (),
    method: str = "dknd_multistep",
    seed: int = 0,
    warm_start: Model | None = None,
    *,
    time_budget: float | None = None,
    device: str = "cpu",
) -> Model:
    """Learn a model. Raises ValueError, with the cause, for data that cannot give one.

    episodes: [(states (T, n), commands (T, m)), ...]; commands[k] is held from states[k] to
        states[k + 1].
    dt: the seconds between samples.
    angles: indices of the states that are angles, in radians.
    method: "dknd_multistep", or "dknd" for the paper's algorithm.
    warm_start: an earlier model of the same signals, which makes the fit quicker.
    time_budget: seconds after which the best model so far is returned; 0 gives a linear one.
    device: where torch trains, such as "cuda".
    """
    model = fit_model(
        episodes, dt, angles, method, seed, warm_start, time_budget=time_budget, device=device
    )
    for note in model.notes:
        warnings.warn(note, stacklevel=2)
    return model


def fit_model(
    episodes: Iterable[Any],
    dt: float,
    angles: Sequence[int] = (),
    method: str = "dknd_multistep",
    seed: int = 0,
    earlier: Model | None = None,
    *,
    time_budget: float | None = None,
    device: str = "cpu",
    sampling: Sampling | None = None,
    adapt: bool = False,
    progress: Callable[[float], None] | None = None,
    **ablation: Any,
) -> Model:
    """`fit` with what only this package needs: names from `sampling`, and see Task for the rest."""
    go_on = _Budget(time_budget, progress)
    if method not in METHODS:
        raise DataError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if not 0 < dt < math.inf:
        raise DataError(f"dt must be a positive number of seconds, not {dt}")
    check_device(device)
    runs = prepare.checked(episodes, angles)
    angles = tuple(sorted(int(i) for i in angles))
    if method == "dknd_multistep":
        runs = prepare.despiked(runs, angles)
    series = Series(runs, angles)
    n, m = series.states.shape[1], series.commands.shape[1]
    names = sampling or earlier
    states, commands = (names.states, names.commands) if names else default_names(n, m)
    if earlier:
        theirs = (len(earlier.states), len(earlier.commands), earlier.angles, earlier.method)
        if theirs != (n, m, angles, method) or not math.isclose(earlier.dt, dt):
            raise DataError("warm_start is a model of other signals, angles, dt or method")
    scaling = scaling_of(series)
    if earlier and (adapt or _covers(earlier, series)):
        scaling = earlier.scaling
    else:
        earlier = None
    task = Task(series, scaling, seed, earlier, adapt and bool(earlier), go_on, device, **ablation)
    if method == "dknd":
        from dknd_ros.learning.dknd.fit import fit_onestep  # loads torch

        fitted = fit_onestep(task)
    else:
        fitted = fit_multistep(task)
    arrays = fitted.arrays | _description(task, fitted)
    notes = earlier.notes if earlier and adapt else tuple(weak_commands(series, commands).values())
    return Model(
        method,
        float(dt),
        tuple(states),
        tuple(commands),
        angles,
        arrays,
        notes=notes,
        sample_count=len(series),
        **({key: getattr(names, key) for key in OPTIONS} if names else {}),
    )


def check_device(device: str) -> None:
    if device != "cpu":
        import torch

        try:
            torch.zeros(1, device=device).cpu()
        except (RuntimeError, AssertionError, ImportError) as error:
            cause = str(error).splitlines()[0]
            raise DataError(f"torch cannot use the device {device!r}: {cause}") from error


def _covers(earlier: Model, series: Series) -> bool:
    """Whether the data stays near enough to an earlier model's for its scales to serve."""
    points = earlier.scaling.points(series.states, series.commands)
    box = earlier.arrays["box"][:, : points.shape[1]]
    return bool(np.mean(np.abs(points @ box[:-1] + box[-1]).max(1) > 1.5) < 0.02)


def _description(task: Task, fitted: Fitted) -> dict[str, np.ndarray]:
    """The arrays that every model has: its scales, its errors and the outline of its data."""
    series, scaling = task.series, task.scaling
    points = scaling.points(series.states, series.commands)
    bounds, least = measures.bounds(fitted.errors), 1e-9 * scaling.state_scale
    arrays = {
        "state_mean": scaling.state_mean,
        "state_scale": scaling.state_scale,
        "command_mean": scaling.command_mean,
        "command_scale": scaling.command_scale,
        "held_out_error": measures.rms(fitted.errors),
        "lifted_error": measures.rms(fitted.lifted_errors),
        "baseline_error": measures.rms(measures.baseline_errors(fitted.held_out)),
        "bounds": bounds + least,
        "floor": fitted.arrays.get("floor", bounds) + least,
    }
    if task.earlier:
        arrays |= _no_surer_than(task.earlier, arrays, task)
    if task.adapt and task.earlier:
        points = np.vstack([points, task.earlier.arrays["landmarks"]])
    return arrays | outline(points)


def _no_surer_than(earlier: Model, arrays: Arrays, task: Task) -> dict[str, np.ndarray]:
    """The errors and bounds of a fit that began at an earlier one, whose own would flatter it."""
    if task.adapt:  # a few seconds of data cannot show that it has become more certain
        names, share = ["bounds", "floor"], 1.0
    elif "outer" in earlier.arrays:  # its weights have seen what is now held out
        names = ["bounds", "floor", "held_out_error"]
        share = math.sqrt(min(1, earlier.sample_count / len(task.series)))
    else:
        return {}
    return {
        name: np.maximum(arrays[name], share * extended(earlier.arrays[name], len(arrays[name])))
        for name in names
    }


class _Budget:
    """Reports progress, and says whether another step fits into the time."""

    def __init__(self, seconds: float | None, progress: Callable[[float], None] | None) -> None:
        if seconds is not None and not seconds >= 0:
            raise DataError(f"time_budget must be 0 s or more, not {seconds}")
        self._last = time.monotonic()
        self._end = math.inf if seconds is None else self._last + seconds
        self._progress = progress
        self._longest = 0.0

    def __call__(self, done: float) -> bool:
        if self._progress:
            self._progress(done)
        now = time.monotonic()
        self._longest, self._last = max(self._longest / 2, now - self._last), now
        # Leave room for the step and for finishing, which takes about three times as long.
        # A no is final, or the next stage would spend that room.
        if now + 4 * self._longest >= self._end:
            self._end = -math.inf
        return self._end > now
